# Build from the repository's root: docker build -f docker/Dockerfile -t surefoot .
FROM ros:jazzy AS build
SHELL ["/bin/bash", "-c"]
WORKDIR /workspace
COPY . src/surefoot
RUN src/surefoot/scripts/install-tools.sh \
 && apt-get update && apt-get install -y --no-install-recommends clang libclang-dev ros-jazzy-grid-map-msgs
RUN source /opt/ros/jazzy/setup.bash && PATH="$HOME/.cargo/bin:$PATH" \
    colcon build --merge-install --install-base /opt/surefoot

FROM ros:jazzy
RUN apt-get update && apt-get install -y --no-install-recommends ros-jazzy-rviz2 ros-jazzy-grid-map-msgs \
    ros-jazzy-rmw-cyclonedds-cpp \
 && rm -rf /var/lib/apt/lists/*
COPY --from=build /opt/surefoot /opt/surefoot
# The container runs as the host's user, who has no home in it.
ENV HOME=/tmp
ENTRYPOINT ["/bin/bash", "-c", "source /opt/surefoot/setup.bash && exec \"$@\"", "--"]
CMD ["ros2", "launch", "surefoot", "quadruped.launch.xml"]
