// Each storey from above: its traversability and its rooms, with their names and doors.

// A bar of a round length, at most a quarter of the picture's width, in its lower left corner.
function addScale(svg, [width, height], unit) {
  const decade = 10 ** Math.floor(Math.log10(width / 4));
  const length = decade * [5, 2, 1].find((factor) => factor * decade <= width / 4);
  shape(svg, "rect", { x: unit, y: height - unit, width: length, height: unit / 4, fill: "#1d2530" });
  shape(svg, "text", { x: unit, y: height - 1.4 * unit, "font-size": unit, "stroke-width": unit / 5 }, `${+length.toPrecision(1)} m`);
}

function showStoreys() {
  for (const { storey, corner, size, images } of data.map?.storeys ?? []) {
    const unit = Math.max(...size) / 32;
    for (const [title, png] of images) {
      const card = addCard("storeys", `Storey ${storey}: ${title}`);
      const svg = shape(card, "svg", { viewBox: `0 0 ${size[0]} ${size[1]}`, role: "img" });
      shape(svg, "image", { width: size[0], height: size[1], preserveAspectRatio: "none", href: `data:image/png;base64,${png}` });
      addScale(svg, size, unit);
      if (title !== "rooms") {
        data.map.ground_keys.forEach(([name, colour]) => addKey(card, name, `rgb(${colour})`));
        add(card, "p", "White was not seen, so it is not walkable.", "note");
        continue;
      }
      add(card, "p", "Each room has a colour, which is darker where it is not walkable. Dots are doors.", "note");
      const { rooms, doors } = summary.map;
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
