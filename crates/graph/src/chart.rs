//! The backend's part of an atlas: each visit's graph, poses and places, and the links between them.

use std::io;

use serde::{Deserialize, Serialize};
use surefoot_geometry::{Mat6, Pose, Vec3};
use surefoot_places::{Floorplan, Gallery, Guide, Look, Match, Place};
use surefoot_types::{Blob, Corrections, Stamp, StampedPose, Storage, stored_pose};

use crate::admission::is_small;
use crate::graph::{Graph, Keyframe, Loop};
use crate::localiser::{Known, Localiser, Origin, Tie};

/// Two visits overlap if they share this many places. With that many scans, no images are compared.
const SHARED: (usize, usize) = (3, 10);

/// Visits in one map frame, oldest first.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Chart {
    pub(crate) visits: Vec<Visit>,
    pub(crate) links: Vec<Link>,
}

/// Its poses are in its own smoother's frame.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Visit {
    pub(crate) is_level: bool,
    pub(crate) keyframes: Vec<Keyframe>,
    /// One for each keyframe.
    pub(crate) corrections: Corrections,
    /// Each holds a run of final poses.
    pub(crate) poses: Vec<Blob>,
    /// Of the cameras, and of the LiDAR.
    pub(crate) shelves: [Vec<Shelf>; 2],
}

/// A blob of looks, with the pose of each that has not been forgotten.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Shelf(pub(crate) Blob, pub(crate) Vec<Option<StampedPose>>);

/// A loop within a visit, or a tie between two: the known place, then the one that recognised it.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Link {
    ends: [Origin; 2],
    #[serde(with = "stored_pose")]
    known_from_own: Pose,
    information: [[f64; 6]; 6],
}

impl Link {
    pub(crate) fn new(ends: [Origin; 2], found: &Match) -> Self {
        Self { ends, known_from_own: found.known_from_own, information: found.information.data.0 }
    }
}

impl Chart {
    /// Reads an index. The poses and looks that it names stay where they are.
    pub fn load(storage: &dyn Storage, index: Blob) -> io::Result<Self> {
        let chart: Self = storage.load(index)?;
        let is_whole =
            |visit: &Visit| !visit.keyframes.is_empty() && visit.keyframes.len() == visit.corrections.0.len();
        let is_linked = chart
            .links
            .iter()
            .flat_map(|link| link.ends)
            .all(|(visit, _)| (visit as usize) < chart.visits.len());
        (chart.visits.iter().all(is_whole) && is_linked)
            .then_some(chart)
            .ok_or_else(|| io::Error::other("its graph does not hang together"))
    }

    /// Commits it with all that it names.
    pub fn save(&self, storage: &mut dyn Storage) -> io::Result<()> {
        let blobs = |visit: &Visit| {
            visit.shelves.iter().flatten().map(|shelf| shelf.0).chain(visit.poses.clone()).collect::<Vec<_>>()
        };
        let index = storage.store(self)?;
        storage.commit(index, &self.visits.iter().flat_map(blobs).collect::<Vec<_>>())
    }

    /// For each visit, from its smoother's frame to the map.
    pub fn corrections(&self) -> Vec<Corrections> {
        self.visits.iter().map(|visit| visit.corrections.clone()).collect()
    }

    /// Whether it has places that cameras have seen, and that a LiDAR has.
    pub fn has_places(&self) -> [bool; 2] {
        [0, 1].map(|kind| self.visits.iter().any(|visit| !visit.shelves[kind].is_empty()))
    }

    /// The poses of all visits in the map, in order of time.
    pub fn trajectory(&self, storage: &dyn Storage) -> io::Result<Vec<StampedPose>> {
        let mut all = Vec::new();
        for (visit, blob) in
            self.visits.iter().flat_map(|visit| visit.poses.iter().map(move |blob| (visit, blob)))
        {
            let poses: Vec<StampedPose> = storage.load(*blob)?;
            all.extend(
                poses.iter().map(|own| StampedPose { stamp: own.stamp, pose: visit.corrections.apply(own) }),
            );
        }
        all.sort_by_key(|own| own.stamp);
        Ok(all)
    }

    /// The two positions in the map that each link joins.
    pub fn link_ends(&self) -> Vec<[Vec3; 2]> {
        self.links.iter().map(|link| link.ends.map(|end| self.in_map(&end).translation.vector)).collect()
    }

    /// Takes in the visits of another chart, through the places that both have. Returns false, and changes
    /// nothing, if there are none. The storage has the blobs of both.
    pub fn join(&mut self, mut other: Self, storage: &dyn Storage) -> io::Result<bool> {
        let mut ties = self.ties::<Floorplan>(&other, storage)?;
        if ties.len() < SHARED.1 {
            ties.extend(self.ties::<Gallery>(&other, storage)?);
        }
        let Some((first, _)) = ties.first().filter(|_| ties.len() >= SHARED.0) else { return Ok(false) };
        let offset = self.visits.len() as u32;
        let own_from_other = first.map_from_local();
        other
            .visits
            .iter_mut()
            .flat_map(|visit| &mut visit.corrections.0)
            .for_each(|own| own.pose = own_from_other * own.pose);
        other.links.iter_mut().flat_map(|link| &mut link.ends).for_each(|(visit, _)| *visit += offset);
        self.visits.extend(other.visits);
        self.links.extend(other.links);
        self.links.extend(
            ties.iter().map(|(tie, (visit, own))| Link::new([tie.known, (visit + offset, *own)], &tie.found)),
        );
        self.solve();
        Ok(true)
    }

    /// Its places of one kind.
    pub(crate) fn known<G: Guide>(&self, storage: &dyn Storage) -> io::Result<Known<G>> {
        let (origins, places) = self.places(storage)?.into_iter().unzip();
        Ok(Known(G::new(places), origins))
    }

    fn in_map(&self, (visit, local): &Origin) -> Pose {
        self.visits[*visit as usize].corrections.apply(local)
    }

    /// With poses in the map.
    fn places<L: Look>(&self, storage: &dyn Storage) -> io::Result<Vec<(Origin, Place<L>)>> {
        let mut all = Vec::new();
        for (visit, Shelf(blob, poses)) in (0..)
            .zip(&self.visits)
            .flat_map(|(number, visit)| visit.shelves[L::KIND].iter().map(move |shelf| (number, shelf)))
        {
            let looks = storage
                .load::<Vec<L>>(*blob)?
                .into_iter()
                .zip(poses)
                .filter_map(|(look, local)| Some(((visit, (*local)?), look)));
            all.extend(looks.map(|(origin, look)| {
                (
                    origin,
                    Place { seen: StampedPose { stamp: origin.1.stamp, pose: self.in_map(&origin) }, look },
                )
            }));
        }
        Ok(all)
    }

    /// Searches for the other's places until one is found, and follows on from there both ways. A tie's own pose
    /// is in the other's map.
    fn ties<G: Guide>(&self, other: &Self, storage: &dyn Storage) -> io::Result<Vec<(Tie, Origin)>> {
        let known = self.known::<G>(storage)?;
        let places = other.places::<G::Look>(storage)?;
        let mut localiser = Localiser::default();
        let fix = places.iter().enumerate().find_map(|(at, (_, place))| {
            Some((at, *localiser.look(&known, place.seen, &place.look, None)?.ties.last()?))
        });
        let (mut ties, Some((at, fix))) = (Vec::new(), fix) else { return Ok(Vec::new()) };
        for way in [places[at..].iter().collect::<Vec<_>>(), places[..at].iter().rev().collect()] {
            let mut last = fix;
            for (origin, Place { seen, look }) in way {
                let guess = last.map_from_local() * seen.pose;
                let apart = last.own.pose.inv_mul(&seen.pose).translation.vector.norm();
                if let Some(tie) = known
                    .follow(*seen, look, &guess)
                    .filter(|tie| is_small(&guess.inv_mul(&tie.map_from_own), 5.0 + apart))
                {
                    ties.push((tie, *origin));
                    last = tie;
                }
            }
        }
        Ok(ties)
    }

    /// As one graph, in which the visits follow each other in time with nothing known of the way between.
    fn solve(&mut self) {
        let mut graph = Graph::default();
        let mut spans = Vec::new();
        graph.is_level = self.visits.iter().all(|visit| visit.is_level);
        for visit in &self.visits {
            spans.push(graph.append(&visit.keyframes, &visit.corrections));
        }
        let retimed = |(visit, local): Origin| {
            let keyframes = &self.visits[visit as usize].keyframes;
            let shift = spans[visit as usize];
            let stamp =
                local.stamp.min(keyframes[keyframes.len() - 1].local.stamp).max(keyframes[0].local.stamp);
            StampedPose { stamp: Stamp(stamp.0.saturating_add(shift)), ..local }
        };
        let closure = |link: &Link| {
            let [known, own] = link.ends.map(retimed);
            let information = Mat6::from(link.information);
            Loop { known, own, found: Match { known_from_own: link.known_from_own, information } }
        };
        graph.loops = self.links.iter().map(closure).collect();
        graph.solve(None, true);
        let corrections = self.visits.iter_mut().flat_map(|visit| &mut visit.corrections.0);
        corrections.zip(&graph.corrections().0).for_each(|(own, solved)| own.pose = solved.pose);
    }
}
