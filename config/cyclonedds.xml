<?xml version="1.0" encoding="UTF-8"?>
<!-- Cyclone DDS's default buffers are smaller than one scan, and then scans are lost. The kernel must allow these:
     sysctl -w net.core.rmem_max=33554432. The launch files use this file unless CYCLONEDDS_URI is set. That variable
     takes several files, separated by commas, so a robot's own choice of network can stand beside it. -->
<CycloneDDS xmlns="https://cdds.io/config">
  <Domain Id="any">
    <General>
      <MaxMessageSize>65500B</MaxMessageSize>
    </General>
    <Internal>
      <SocketReceiveBufferSize min="default" max="32MiB"/>
      <Watermarks>
        <WhcHigh>4MiB</WhcHigh>
      </Watermarks>
    </Internal>
  </Domain>
</CycloneDDS>
