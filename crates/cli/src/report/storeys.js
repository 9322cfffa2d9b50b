// Each storey from above: its traversability and its rooms, with their names and doors.

function showStoreys() {
  for (const { storey, corner, size, images } of data.map?.storeys ?? []) {
    for (const [title, png] of images) {
      const card = addCard("storeys", `Storey ${storey}: ${title}`);
      const svg = shape(card, "svg", { viewBox: `0 0 ${size[0]} ${size[1]}`, role: "img" });
      shape(svg, "image", { width: size[0], height: size[1], preserveAspectRatio: "none", href: `data:image/png;base64,${png}` });
      if (title !== "rooms") continue;
      const [{ rooms, doors }, unit] = [summary.map, Math.max(...size) / 32];
      const [left, bottom] = corner.map((own, axis) => own + summary.map_offset_m[axis]);
      const place = ([x, y]) => [x - left, size[1] - (y - bottom)];
      for (const door of doors.filter((door) => door.rooms.every((room) => rooms[room].stairs || rooms[room].storey === storey))) {
        const [cx, cy] = place(door.position_m);
        shape(svg, "circle", { cx, cy, r: unit / 3, fill: "#1d2530" });
      }
      for (const { name, centre_m } of rooms.filter((room) => room.storey === storey)) {
        const [x, y] = place(centre_m);
        shape(svg, "text", { x, y, "font-size": unit, "stroke-width": unit / 5, "text-anchor": "middle" }, name);
      }
    }
  }
}
