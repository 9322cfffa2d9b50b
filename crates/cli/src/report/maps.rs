//! The map in the report: its points in several colourings, and each storey from above.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use image::ImageEncoder;
use serde_json::{Value, json};
use surefoot_geometry::{Vec3, quantile};
use surefoot_mapping::{CELL, Flight, Grid, Ground, Map, MapPoint, class_colour, class_name};
use surefoot_types::Class;

use super::packing::{packed, spread};

/// More would make the view slow to turn.
const MOST_POINTS: usize = 300_000;
/// The commonest so many classes are named in the legend.
const MOST_KEYS: usize = 32;
/// The pixels on a side of a storey's picture.
const LARGEST: usize = 1200;

pub(super) fn all(map: &Map, classes: &[Class]) -> Value {
    let points = spread(&map.points, MOST_POINTS);
    let grounds = spread(&map.terrain, MOST_POINTS / 2);
    let paint = |colour: &dyn Fn(&MapPoint) -> [u8; 3]| {
        STANDARD.encode(points.clone().flat_map(colour).collect::<Vec<u8>>())
    };
    let ground_keys = [("level", 1.0), ("nearly a full step", f32::MIN_POSITIVE), ("not walkable", 0.0)]
        .map(|(name, traversability)| (name, Ground::colour_of(traversability)));
    let mut colourings = vec![json!({
        "name": "traversability",
        "keys": ground_keys,
        "points": packed(&grounds.clone().map(|ground| ground.position().cast().into()).collect::<Vec<_>>(), usize::MAX),
        "colours": STANDARD.encode(grounds.flat_map(Ground::colour).collect::<Vec<u8>>()),
    })];
    if let Some(change) = &map.change {
        let kinds = [("added", [40, 200, 90], &change.added), ("removed", [235, 60, 50], &change.removed)];
        let changed = kinds
            .iter()
            .flat_map(|(_, colour, points)| spread(points, MOST_POINTS / 3).map(|point| (*point, *colour)));
        let (all, colours): (Vec<_>, Vec<[u8; 3]>) = spread(&map.points, MOST_POINTS / 6)
            .map(|point| (point.position, [110; 3]))
            .chain(changed)
            .unzip();
        let keys = kinds.map(|(name, colour, _)| (name, colour));
        colourings.push(json!({ "name": "change", "points": packed(&all, usize::MAX), "colours": STANDARD.encode(colours.as_flattened()), "keys": keys }));
    }
    let mut labels = Vec::from_iter(map.label_counts());
    labels.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
    if !labels.is_empty() {
        let key = |&(label, _): &(u16, usize)| (class_name(classes, label), class_colour(classes, label));
        let keys: Vec<_> = labels.iter().take(MOST_KEYS).map(key).collect();
        colourings.push(json!({ "name": "classes", "colours": paint(&|point| class_colour(classes, point.label)), "keys": keys }));
    }
    if points.clone().any(|point| point.colour.is_some()) {
        colourings
            .push(json!({ "name": "colour", "colours": paint(&|point| point.colour.unwrap_or([70; 3])) }));
    }
    if let [Some(low), Some(high)] = [0.01, 0.99]
        .map(|share| quantile(points.clone().filter_map(|point| point.thermal).map(f64::from), share))
    {
        let glow = |share: f64| [0.0, 1.0, 2.0].map(|start| (255.0 * (0.3 + 2.7 * share - start)) as u8);
        let colours = paint(&|point| {
            point.thermal.map_or([70; 3], |value| glow((f64::from(value) - low) / (high - low)))
        });
        colourings.push(json!({ "name": "thermal", "colours": colours, "keys": [(format!("{low:.0}"), glow(0.0)), (format!("{high:.0}"), glow(1.0))] }));
    }
    let storey = |storey: usize| {
        let grid = map.storey(storey)?;
        let room = |ground: &Ground| {
            class_colour(&[], ground.room.map_or(0, |room| room as u16 + 1))
                .map(|value| value / 2 + if ground.traversability > 0.0 { 127 } else { 60 })
        };
        let images =
            [("traversability", picture(&grid, &Ground::colour)?), ("rooms", picture(&grid, &room)?)];
        Some(
            json!({ "storey": storey, "corner": grid.corner.map(|cells| f64::from(cells) * CELL), "size": grid.size.map(|cells| cells as f64 * CELL), "images": images }),
        )
    };
    json!({
        "points": packed(&points.clone().map(|point| point.position).collect::<Vec<_>>(), usize::MAX),
        "colourings": colourings,
        "ground_keys": ground_keys,
        "steps": packed(&map.flights.iter().flat_map(edges).flatten().collect::<Vec<_>>(), usize::MAX),
        "storeys": (0..map.storeys.len()).filter_map(storey).collect::<Vec<_>>(),
    })
}

/// The two ends of each of a flight's edges.
fn edges(flight: &Flight) -> impl Iterator<Item = [[f32; 3]; 2]> {
    let aside = Vec3::z().cross(&flight.upwards.push(0.0)) * flight.width / 2.0;
    (0..flight.steps).map(move |step| {
        let middle = flight.head() - (flight.upwards * flight.tread).push(flight.rise) * step as f64;
        [middle + aside, middle - aside].map(|end| end.cast().into())
    })
}

/// As a PNG in base 64, with y upwards.
fn picture(grid: &Grid, colour: &dyn Fn(&Ground) -> [u8; 3]) -> Option<String> {
    let every = grid.size[0].max(grid.size[1]).div_ceil(LARGEST);
    let mut png = Vec::new();
    let pixels: Vec<u8> = grid.pixels(every).flat_map(|cell| cell.map_or([255; 3], colour)).collect();
    let [width, height] = grid.size.map(|cells| cells.div_ceil(every) as u32);
    image::codecs::png::PngEncoder::new(&mut png)
        .write_image(&pixels, width, height, image::ExtendedColorType::Rgb8)
        .ok()?;
    Some(STANDARD.encode(png))
}
