//! Saving and planning beside a mapper that goes on.
#![allow(clippy::unwrap_used)]

use std::cell::Cell;
use std::collections::BTreeMap;
use std::io;
use std::ops::Range;
use std::sync::mpsc::{Receiver, Sender, channel};

use surefoot_atlas::{MapArchive, SharedMapper};
use surefoot_geometry::{Pose, Vec3};
use surefoot_mapping::{Ground, MapSnapshot, SubmapSet};
use surefoot_types::{Blob, Corrections, Ranges, Stamp, StampedPose, Stepping, Storage};

/// The metres along x between two views.
const STEP: f64 = 0.25;

/// Tells that a thread has come to it, and holds that thread until it is opened.
struct Gate {
    reached: Sender<()>,
    opened: Receiver<()>,
}

/// A storage in memory. Like an atlas's folder, it keeps only what the last commit names.
#[derive(Default)]
struct Memory {
    blobs: BTreeMap<Blob, Vec<u8>>,
    written: u64,
    index: Option<Blob>,
    /// The next read or write waits here.
    gate: Cell<Option<Gate>>,
}

impl Memory {
    fn pass_gate(&self) {
        if let Some(gate) = self.gate.take() {
            gate.reached.send(()).unwrap();
            gate.opened.recv().unwrap();
        }
    }

    /// How far along x the committed submaps reach.
    fn reach(&self) -> f64 {
        let unmoved = Corrections(vec![StampedPose { stamp: Stamp(0), pose: Pose::identity() }]);
        let submaps = SubmapSet::load(self, self.index.unwrap(), &[unmoved], 0).unwrap();
        reach(&submaps.map(self).unwrap().terrain)
    }
}

impl Storage for Memory {
    fn put(&mut self, bytes: &[u8]) -> io::Result<Blob> {
        self.pass_gate();
        self.written += 1;
        self.blobs.insert(Blob(self.written), bytes.to_vec());
        Ok(Blob(self.written))
    }

    fn get(&self, blob: Blob) -> io::Result<Vec<u8>> {
        self.pass_gate();
        self.blobs.get(&blob).cloned().ok_or(io::ErrorKind::NotFound.into())
    }

    fn commit(&mut self, index: Blob, others: &[Blob]) -> io::Result<()> {
        others.iter().try_for_each(|blob| self.get(*blob).map(drop))?;
        self.blobs.retain(|blob, _| *blob == index || others.contains(blob));
        self.index = Some(index);
        Ok(())
    }
}

fn reach<'a>(grounds: impl IntoIterator<Item = &'a Ground>) -> f64 {
    grounds.into_iter().map(|ground| ground.position().x).fold(f64::MIN, f64::max)
}

/// Walks along x, and sees the level floor within a metre.
fn walk(mapper: &SharedMapper, steps: Range<u32>) {
    let along = |index: i32| 0.02 * (index - 50) as f32;
    let floor: Vec<[f32; 3]> = (0..10_000).map(|at| [along(at % 100), along(at / 100), -0.5]).collect();
    for step in steps.map(f64::from) {
        let stamp = Stamp(0).plus(0.25 * step);
        let mut stage = mapper.lock();
        stage.push_pose(StampedPose { stamp, pose: Pose::translation(STEP * step, 0.0, 0.5) }, 0.0);
        let points = floor.clone();
        stage.push_ranges(Ranges {
            stamp,
            base_from_sensor: Pose::identity(),
            noise: Ranges::LIDAR_NOISE,
            points,
            sigmas: Vec::new(),
        });
    }
}

/// Walks 10 m. Then holds some `work` up in the storage, walks on to 20 m, and checks that the rolling map has
/// followed.
fn held_up<T: Send>(
    mapper: &SharedMapper,
    storage: &mut Memory,
    work: impl FnOnce(&mut MapSnapshot, &mut Memory) -> T + Send,
) -> T {
    walk(mapper, 0..41);
    mapper.with_snapshot(|snapshot| snapshot.page(0, storage)).unwrap();
    let (reached, has_reached) = channel();
    let (open, opened) = channel();
    storage.gate.set(Some(Gate { reached, opened }));
    std::thread::scope(move |scope| {
        let worker = scope.spawn(move || mapper.with_snapshot(|snapshot| work(snapshot, storage)));
        has_reached.recv().unwrap();
        walk(mapper, 41..81);
        let (_, rolling) = mapper.lock().local_map().unwrap();
        assert!(reach(rolling.cells().flatten()) > 20.9 && !worker.is_finished());
        open.send(()).unwrap();
        worker.join().unwrap()
    })
}

fn save(snapshot: &mut MapSnapshot, storage: &mut Memory) {
    let mut archive = MapArchive::default();
    let map = archive.map(snapshot, storage).unwrap();
    assert!(archive.save(snapshot, &map, storage).unwrap());
}

fn checkpoint(snapshot: &mut MapSnapshot, storage: &mut Memory) {
    MapArchive::default().checkpoint(snapshot, storage, true).unwrap();
}

#[test]
fn the_rolling_map_goes_on_while_a_save_is_held_up_and_the_save_is_of_its_own_instant() {
    let mapper = SharedMapper::default();
    let mut storage = Memory::default();
    held_up(&mapper, &mut storage, save);
    assert!((10.9..11.1).contains(&storage.reach()), "{}", storage.reach());
    mapper.with_snapshot(|snapshot| save(snapshot, &mut storage));
    assert!((20.9..21.1).contains(&storage.reach()), "{}", storage.reach());
}

#[test]
fn the_rolling_map_goes_on_while_a_plan_is_held_up() {
    let way = held_up(&SharedMapper::default(), &mut Memory::default(), |snapshot, storage| {
        let map = MapArchive::default().map(snapshot, storage).unwrap();
        let start = snapshot.base().unwrap().pose.translation.vector;
        surefoot_atlas::plan(
            &map,
            &Stepping::default(),
            0.3,
            &start,
            &surefoot_atlas::Goal::Point(Vec3::zeros()),
        )
        .unwrap()
    });
    assert!((way[0].x - 10.0).abs() < 0.1 && way[way.len() - 1].norm() < 0.1, "{way:?}");
}

#[test]
fn what_is_paged_while_the_robot_walks_on_is_freed_and_stays_in_the_map() {
    let mapper = SharedMapper::default();
    let mut storage = Memory::default();
    held_up(&mapper, &mut storage, checkpoint);
    mapper.with_snapshot(|snapshot| checkpoint(snapshot, &mut storage));
    let submaps = mapper.lock().snapshot().submaps();
    assert!(submaps.map(&Memory::default()).is_err());
    let terrain = submaps.map(&storage).unwrap().terrain;
    assert!(reach(&terrain) > 20.9 && terrain.iter().any(|ground| ground.position().x < -0.9));
}

/// A save stores the submap that still grows, and the next checkpoint removes that blob again.
#[test]
fn checkpoints_go_on_after_a_save() {
    let mapper = SharedMapper::default();
    let mut storage = Memory::default();
    walk(&mapper, 0..41);
    mapper.with_snapshot(|snapshot| save(snapshot, &mut storage));
    for step in 41..81 {
        mapper.with_snapshot(|snapshot| checkpoint(snapshot, &mut storage));
        walk(&mapper, step..step + 1);
    }
    assert!(storage.reach() > 14.0, "{}", storage.reach());
}
