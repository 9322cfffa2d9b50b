//! Gives each point in a frame its class. Depth cuts a detected object out of its box, after Quenzel (2025), chapter 7.

use rustc_hash::FxHashMap;
use surefoot_geometry::cells::{cell_of, cluster_numbers};
use surefoot_geometry::{Vec3, median};
use surefoot_types::{Detection, Guess, ObjectClass, Scene};

use crate::grid::Grid;
use crate::volume::CELL;

/// A point within this many metres of the ground's height is part of it.
const GROUND_THICKNESS: f64 = 0.06;
/// Points are clustered in cubes whose side is this share of their range, for a depth camera and for a LiDAR.
const CUBE_PER_METRE: [f64; 2] = [0.02, 0.04];
/// The least side of those cubes, in m.
const MIN_CUBE: f64 = 0.03;
/// A box is widened by this share on each side, to see which clusters go on beyond it.
const MARGIN: f32 = 0.2;
/// An object has at least so many points.
const MIN_POINTS: usize = 5;
/// What moves reaches no more metres before or behind its middle. The rest is what it stands at.
const MOVING_HALF_DEPTH: f64 = 0.45;
/// A point in no box is no object. The detector misses about half of them, so that is no surer than this.
const NO_OBJECT: Guess = Guess { label: 0, confidence: 0.5 };

/// A point that a frame shows.
#[derive(Clone, Copy)]
pub(crate) struct SeenPoint {
    /// In `odom`.
    pub(crate) position: Vec3,
    /// From the camera, in m.
    pub(crate) range: f64,
    /// In the frame, as shares of its width and height.
    pub(crate) place: [f32; 2],
}

/// The ground, which joins all objects and belongs to none.
#[derive(Default)]
pub(crate) struct Floor {
    heights: FxHashMap<[i32; 2], f64>,
    /// It stands in where no ground is known.
    usual_height: Option<f64>,
}

impl Floor {
    pub(crate) fn new(rolling_map: Grid) -> Self {
        // Where the floor is hidden, the map has the top of what hides it.
        let footholds = || rolling_map.cells().flatten().filter(|ground| ground.traversability > 0.0);
        let heights = || footholds().map(|ground| (ground.cell, f64::from(ground.height)));
        Self { heights: heights().collect(), usual_height: median(heights().map(|(_, height)| height)) }
    }

    fn holds(&self, point: &Vec3) -> bool {
        let [x, y, _] = cell_of(point, CELL);
        let height = self.heights.get(&[x, y]).copied().or(self.usual_height);
        height.is_some_and(|height| (point.z - height).abs() < GROUND_THICKNESS)
    }
}

/// One for each point. A taught class wins over an object, unless that moves.
pub(crate) fn guesses(scene: &Scene, points: &[SeenPoint], floor: &Floor, is_sparse: bool) -> Vec<Guess> {
    let mut is_free: Vec<bool> = points.iter().map(|point| !floor.holds(&point.position)).collect();
    let taught = |point: &SeenPoint| scene.classes.as_ref().map(|classes| classes.at(point.place));
    let mut guesses: Vec<Guess> = points
        .iter()
        .map(|point| taught(point).filter(|guess| guess.label > 0).unwrap_or(NO_OBJECT))
        .collect();

    // A small object chooses before a large one around it. What moves chooses last, so that it takes no furniture
    // out of the map.
    let mut detections: Vec<&Detection> = scene.detections.iter().collect();
    detections.sort_by(|a, b| moves(a).cmp(&moves(b)).then(a.area().total_cmp(&b.area())));
    for detection in detections {
        for number in cut_out(detection, points, &is_free, CUBE_PER_METRE[usize::from(is_sparse)]) {
            is_free[number] = false;
            if guesses[number].label == 0 || moves(detection) {
                guesses[number] = detection.guess;
            }
        }
    }
    guesses
}

fn moves(detection: &Detection) -> bool {
    ObjectClass::of(detection.guess.label).is_some_and(|class| class.moves)
}

/// The numbers of the points of the cluster that best fills the box's middle and stays within it, with its loose pieces.
fn cut_out(detection: &Detection, points: &[SeenPoint], is_free: &[bool], cube_per_metre: f64) -> Vec<usize> {
    let off_centre = |number: &usize| off_centre(detection, points[*number].place);
    let near: Vec<usize> = (0..points.len())
        .filter(|number| is_free[*number] && off_centre(number) < 1.0 + 2.0 * MARGIN)
        .collect();
    let inside = |numbers: &[usize]| -> Vec<usize> {
        numbers.iter().copied().filter(|number| off_centre(number) <= 1.0).collect()
    };
    let usual_range =
        |numbers: &[usize]| median(numbers.iter().map(|number| points[*number].range)).unwrap_or(0.0);
    let cube = MIN_CUBE.max(cube_per_metre * usual_range(&inside(&near)));
    let positions: Vec<Vec3> = near.iter().map(|number| points[*number].position).collect();
    let clusters: Vec<Vec<usize>> = cluster_numbers(&positions, cube)
        .map(|cluster| cluster.into_iter().map(|place| near[place]).collect())
        .collect();

    // A point counts for its cluster in the middle of the box, and against it beyond the box.
    let fit =
        |cluster: &Vec<usize>| cluster.iter().map(|number| 1.0 - off_centre(number).powi(2)).sum::<f32>();
    let best = clusters.iter().map(|cluster| (fit(cluster), cluster)).max_by(|a, b| a.0.total_cmp(&b.0));
    let Some((_, best)) = best.filter(|(fit, _)| *fit > 0.0) else { return Vec::new() };
    let mut object = inside(best);
    let middle = usual_range(&object);
    if moves(detection) {
        object.retain(|number| (points[*number].range - middle).abs() < MOVING_HALF_DEPTH);
    } else {
        // A table's top that is seen from afar falls apart into rows.
        let size = extent(object.iter().map(|number| points[*number].position));
        let is_piece = |cluster: &&Vec<usize>| {
            cluster.iter().all(|number| off_centre(number) <= 1.0 + MARGIN / 2.0)
                && (usual_range(cluster) - middle).abs() < size
        };
        let pieces = clusters.iter().filter(|cluster| *cluster != best).filter(is_piece);
        object.extend(pieces.flat_map(|cluster| inside(cluster)));
    }
    if object.len() < MIN_POINTS { Vec::new() } else { object }
}

/// The diagonal of the box around some points, in m.
fn extent(points: impl Iterator<Item = Vec3>) -> f64 {
    let corners = points.map(|point| (point, point)).reduce(|a, b| (a.0.inf(&b.0), a.1.sup(&b.1)));
    corners.map_or(0.0, |(low, high)| (high - low).norm())
}

/// Zero in the middle of a box, and one on its edge.
fn off_centre(Detection { corners: [low, high], .. }: &Detection, place: [f32; 2]) -> f32 {
    let along = |axis: usize| ((2.0 * place[axis] - low[axis] - high[axis]) / (high[axis] - low[axis])).abs();
    along(0).max(along(1))
}

#[cfg(test)]
mod tests {
    use surefoot_types::ClassImage;

    use super::*;

    const PERSON: u16 = 1101;
    const TABLE: u16 = 1167;

    /// A camera 1 m over the floor sees a person at 3 m, behind a table's top at 2 m and before a wall at 5 m.
    fn seen() -> (Vec<SeenPoint>, Vec<u16>) {
        let point = |pixel: usize| {
            let place = [pixel % 100, pixel / 100].map(|own| (own as f32 + 0.5) / 100.0);
            let ray = Vec3::new(1.0, f64::from(0.5 - place[0]), f64::from(0.5 - place[1]));
            let at = |x: f64| ray * x + Vec3::z();
            let (x, label) = if (0.6..0.75).contains(&at(2.0).z) && at(2.0).y.abs() < 0.7 {
                (2.0, TABLE)
            } else if (0.0..1.7).contains(&at(3.0).z) && at(3.0).y.abs() < 0.2 {
                (3.0, PERSON)
            } else {
                (if at(5.0).z > 0.0 { 5.0 } else { -ray.z.recip() }, 0)
            };
            (SeenPoint { position: at(x), range: x * ray.norm(), place }, label)
        };
        (0..10_000).map(point).unzip()
    }

    fn detection(label: u16, corners: [[f32; 2]; 2]) -> Detection {
        Detection { guess: Guess { label, confidence: 0.9 }, corners }
    }

    #[test]
    fn an_object_is_cut_from_the_wall_the_floor_and_what_stands_before_it() {
        let (points, truth) = seen();
        let floor = Floor { usual_height: Some(0.0), ..Floor::default() };
        let person = detection(PERSON, [[0.4, 0.24], [0.6, 0.86]]);
        let table = detection(TABLE, [[0.14, 0.6], [0.86, 0.72]]);
        let grass = ClassImage { width: 1, pixels: vec![Guess { label: 7, confidence: 0.9 }] };
        // The true labels that the result has, and what it has for the others.
        for (scene, found, rest) in [
            (Scene { detections: vec![person, table], ..Scene::default() }, &[PERSON, TABLE][..], 0),
            (Scene { detections: vec![person], ..Scene::default() }, &[PERSON], 0),
            (
                Scene { detections: vec![person, table], classes: Some(grass), rooms: Vec::new() },
                &[PERSON],
                7,
            ),
        ] {
            let guesses = guesses(&scene, &points, &floor, false);
            for ((guess, label), point) in guesses.iter().zip(&truth).zip(&points) {
                // The table parts the person's legs from the rest.
                if *label != PERSON || point.position.z > 0.7 {
                    assert_eq!(
                        guess.label,
                        if found.contains(label) { *label } else { rest },
                        "{}",
                        point.position
                    );
                }
            }
        }
    }
}
