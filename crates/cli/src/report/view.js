// The 3D view. It draws into a plain canvas with its own depth buffer, so it needs no graphics card.

function bytes(base64) {
  return Uint8Array.from(atob(base64), (c) => c.charCodeAt(0));
}

function unpack(base64) {
  return new Float32Array(bytes(base64).buffer);
}

// Each axis's range, less the few points that lie far out.
function extent(points, margin) {
  return [0, 1, 2].map((axis) => {
    const values = points.filter((_, i) => i % 3 === axis).sort();
    const skip = Math.floor(values.length * margin);
    return [values[skip], values[values.length - 1 - skip]];
  });
}

// The heading along which the points spread most.
function longestAxis(points) {
  let [x, y, xy, difference] = [0, 0, 0, 0];
  for (let i = 0; i < points.length; i += 3) {
    const [a, b] = [points[i], points[i + 1]];
    [x, y, xy, difference] = [x + a, y + b, xy + a * b, difference + a * a - b * b];
  }
  const count = Math.max(points.length / 3, 1);
  return Math.atan2(2 * (xy - (x * y) / count), difference - (x * x - y * y) / count) / 2;
}

function ramp(stops, share) {
  const along = Math.min(Math.max(share, 0), 0.999) * (stops.length - 1);
  const [from, to] = [stops[Math.floor(along)], stops[Math.floor(along) + 1]];
  return from.map((value, i) => value + (to[i] - value) * (along % 1));
}

class View {
  constructor(canvas, points, lines, topFloor) {
    Object.assign(this, { canvas, points, lines });
    const boxes = [lines.length && extent(lines[0].points, 0), points.length && extent(points, 0.01)].filter(Boolean);
    this.box = [0, 1, 2].map((a) => [Math.min(...boxes.map((b) => b[a][0])), Math.max(...boxes.map((b) => b[a][1]))]);
    // Roofs hide what is under them, so the view starts cut at head height over the path, or else over the top floor.
    this.cut = Math.min(this.box[2][1], lines.length ? boxes[0][2][1] + 1.0 : topFloor + 1.8);
    this.colourByHeight();
    this.reset();
    canvas.onpointerdown = (event) => canvas.setPointerCapture(event.pointerId);
    canvas.onpointermove = (event) => event.buttons && this.drag(event);
    canvas.oncontextmenu = (event) => event.preventDefault();
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.set({ span: this.span * Math.exp(Math.sign(event.deltaY) * 0.15) });
    };
    new ResizeObserver(() => this.draw()).observe(canvas);
  }

  // Other points, with a colour each, or else by their height.
  show(points, colours) {
    this.set({ points, colours });
    if (!colours) this.colourByHeight();
  }

  colourByHeight() {
    const stops = [[58, 96, 190], [52, 168, 190], [110, 205, 140], [235, 225, 130]];
    const low = this.box[2][0];
    this.colours = new Uint8Array(this.points.length);
    for (let i = 0; i < this.points.length; i += 3) {
      this.colours.set(ramp(stops, (this.points[i + 2] - low) / Math.max(this.cut - low, 0.1)), i);
    }
  }

  reset() {
    const span = Math.max(1, 0.62 * Math.hypot(...this.box.map(([low, high]) => high - low)));
    const centre = this.box.map(([low, high], axis) => (low + (axis === 2 ? this.cut : high)) / 2);
    this.set({ yaw: longestAxis(this.points) + 0.45, pitch: 0.6, span, centre });
  }

  set(changes) {
    Object.assign(this, changes);
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.draw());
  }

  drag({ movementX, movementY, shiftKey, buttons }) {
    if (shiftKey || buttons !== 1) {
      const [right, up] = this.axes();
      const metres = this.span / this.canvas.clientHeight;
      this.set({ centre: this.centre.map((c, i) => c + (up[i] * movementY - right[i] * movementX) * metres) });
    } else {
      const pitch = Math.min(Math.max(this.pitch + 0.006 * movementY, -Math.PI / 2), Math.PI / 2);
      this.set({ yaw: this.yaw - 0.006 * movementX, pitch });
    }
  }

  // The screen's right, up and away, in the map.
  axes() {
    const [sy, cy, sp, cp] = [Math.sin(this.yaw), Math.cos(this.yaw), Math.sin(this.pitch), Math.cos(this.pitch)];
    return [[cy, sy, 0], [-sy * sp, cy * sp, cp], [-sy * cp, cy * cp, -sp]];
  }

  // Calls `visit` with each point's index, pixel and depth.
  project(points, visit) {
    const [[r, u, a], { width, height }, [cx, cy, cz]] = [this.axes(), this.canvas, this.centre];
    const scale = height / this.span;
    for (let i = 0; i < points.length; i += 3) {
      const x = points[i] - cx, y = points[i + 1] - cy, z = points[i + 2] - cz;
      const across = r[0] * x + r[1] * y, upward = u[0] * x + u[1] * y + u[2] * z;
      visit(i, width / 2 + scale * across, height / 2 - scale * upward, a[0] * x + a[1] * y + a[2] * z);
    }
  }

  draw() {
    const { canvas } = this;
    [canvas.width, canvas.height] = [Math.max(canvas.clientWidth, 1), Math.max(canvas.clientHeight, 1)];
    const context = canvas.getContext("2d");
    context.putImageData(this.shaded(context), 0, 0);
    for (const { points, colour, width, pairs } of this.lines.toReversed()) {
      Object.assign(context, { strokeStyle: colour, lineWidth: width, lineJoin: "round", lineCap: "round" });
      context.beginPath();
      this.project(points, (i, x, y) => (pairs && i % 2 === 0 ? context.moveTo(x, y) : context.lineTo(x, y)));
      context.stroke();
    }
    const metres = 10 ** Math.floor(Math.log10(this.span / 2));
    Object.assign(context, { fillStyle: "#c8d0da", font: "12px system-ui, sans-serif" });
    context.fillRect(16, canvas.height - 16, (metres * canvas.height) / this.span, 2);
    context.fillText(`${metres} m`, 16, canvas.height - 22);
  }

  // Pixels behind their neighbours are darkened, which shows edges without normals.
  shaded(context) {
    const { width, height } = this.canvas;
    const [depths, owners] = [new Float32Array(width * height).fill(Infinity), new Int32Array(width * height)];
    const size = Math.min(Math.max(Math.ceil((0.085 * height) / this.span), 2), 8);
    this.project(this.points, (i, x, y, depth) => {
      if (this.points[i + 2] > this.cut || x < 0 || y < 0 || x >= width - size || y >= height - size) return;
      for (let k = 0; k < size * size; k++) {
        const at = ((y | 0) + ((k / size) | 0)) * width + (x | 0) + (k % size);
        if (depth < depths[at]) { depths[at] = depth; owners[at] = i; }
      }
    });
    const image = context.createImageData(width, height);
    for (let at = 2 * width; at < (height - 2) * width; at++) {
      if (depths[at] === Infinity) continue;
      const nearest = Math.min(depths[at - 2], depths[at + 2], depths[at - 2 * width], depths[at + 2 * width]);
      const light = 0.35 + 0.65 * Math.exp((-60 * Math.max(depths[at] - nearest, 0)) / this.span);
      for (let c = 0; c < 3; c++) image.data[4 * at + c] = this.colours[owners[at] + c] * light;
      image.data[4 * at + 3] = 255;
    }
    return image;
  }
}
