//! Relocalises cameras. One keyframe that was taken or rendered a metre away shares few corners with a query, so the
//! corners of all keyframes around a place are pooled. Verification is then the same as for a loop.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;
use surefoot_geometry::{Pose, Vec3, moved};

use super::keyframe::VisualKeyframe;
use super::view::{CameraView, Corner, Correspondence};
use super::word_index::WordIndex;
use crate::place::{OVERLAP_DISTANCE, Place};
use crate::relocaliser::{Found, MIN_STOREY, MapMatch, Relocaliser};

/// The places that are tried when there is no guess. Several, so that an ambiguity shows.
const SEARCH_CANDIDATES: usize = 4;
/// The keyframes within this many metres of such a place are pooled.
const POOL_RADIUS: f64 = 2.2;
/// A hit's vote for its place falls to 1/e at this Hamming distance.
const VOTE_WIDTH: f64 = 25.0;
/// RANSAC is given this many of a pool's best hits.
const MAX_POOLED: usize = 100;
/// A hit fits a guess within this many standard deviations, which is some decimetres at a usual range.
const GUESS_GATE: f64 = 60.0;
/// And a rough pose within this many.
const ROUGH_GATE: f64 = 8.0;
/// A rough pose is verified against all corners of the so many views that have most such hits.
const VERIFYING_VIEWS: usize = 5;
/// A hit fits a pose on another storey within this many radians sideways.
const TWIN_TOLERANCE: f64 = 0.012;
/// And within this many metres in height.
const TWIN_HEIGHT_TOLERANCE: f64 = 0.05;
/// That storey is a rival if it has this share as many such hits as the best pose.
const MIN_TWIN_SHARE: f64 = 0.25;

/// The visual keyframes of an atlas.
pub struct KeyframeDatabase {
    places: Vec<Place<VisualKeyframe>>,
    index: WordIndex,
    /// For each entry of the index, the numbers of its place, its view there, and its corner in that.
    corners: Vec<[u32; 3]>,
}

/// A known corner that looks like one of the query's.
#[derive(Clone, Copy)]
struct Hit<'a> {
    distance: u32,
    /// The numbers of its place, and of its view there.
    view: [usize; 2],
    pair: Correspondence<'a>,
}

impl KeyframeDatabase {
    /// The most similar first.
    fn hits<'a>(&'a self, query: &'a VisualKeyframe) -> Vec<Hit<'a>> {
        let mut hits = Vec::new();
        let mut similar = Vec::new();
        for (query_view, corner) in
            query.views.iter().flat_map(|view| view.corners.iter().map(move |own| (view, own)))
        {
            self.index.for_each_similar(&corner.keypoint.descriptor, |entry, distance| {
                similar.push((entry, distance))
            });
            similar.sort_unstable();
            similar.dedup();
            for (entry, distance) in similar.drain(..) {
                let [place, view, known] = self.corners[entry].map(|number| number as usize);
                let known_view = &self.places[place].descriptor.views[view];
                let pair = Correspondence {
                    known_view,
                    known: &known_view.corners[known],
                    query_view,
                    query: corner,
                };
                hits.push(Hit { distance, view: [place, view], pair });
            }
        }
        hits.sort_by_key(|hit| hit.distance);
        hits
    }

    fn position(&self, hit: &Hit) -> Vec3 {
        self.places[hit.view[0]].base.pose.translation.vector
    }

    /// The positions around which the query's corners have their best hits, no two of them near.
    fn likely_positions(&self, hits: &[Hit]) -> Vec<Vec3> {
        let vote = |hit: &Hit| (self.position(hit), (-(f64::from(hit.distance) / VOTE_WIDTH).powi(2)).exp());
        let votes: Vec<(Vec3, f64)> = best_of_each(hits.iter()).map(vote).collect();
        let support = |position: &Vec3| -> f64 {
            votes
                .iter()
                .filter(|(own, _)| is_near(own, position, POOL_RADIUS))
                .map(|(_, weight)| weight)
                .sum()
        };
        let mut ranked: Vec<(f64, Vec3)> =
            votes.iter().map(|(position, _)| (support(position), *position)).collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut chosen: Vec<Vec3> = Vec::new();
        for (_, position) in &ranked {
            if chosen.len() < SEARCH_CANDIDATES
                && chosen.iter().all(|own| !is_near(own, position, POOL_RADIUS))
            {
                chosen.push(*position);
            }
        }
        chosen
    }

    /// The hits of nearby places that fit a pose within so many standard deviations.
    fn fitting<'a>(
        &self,
        hits: &'a [Hit],
        map_from_query: Pose,
        gate: f64,
    ) -> impl Iterator<Item = &'a Hit<'a>> {
        hits.iter().filter(move |hit| {
            is_near(&self.position(hit), &map_from_query.translation.vector, OVERLAP_DISTANCE)
                && hit.pair.reprojection_error(&self.places[hit.view[0]].base.pose.inv_mul(&map_from_query))
                    < gate
        })
    }

    /// The same pose on another storey, if a fair share as many hits fit it there. With the height as the only unknown,
    /// far fewer hits show that than RANSAC needs.
    fn twin_of(&self, hits: &[Hit], map_from_query: &Pose) -> Option<Pose> {
        let rise = |hit: &Hit| {
            let Correspondence { known_view, known, query_view, query } = hit.pair;
            let point =
                moved(&(self.places[hit.view[0]].base.pose * known_view.base_from_camera), &known.point()?);
            let camera = map_from_query * query_view.base_from_camera;
            let ray = camera * query.bearing();
            let offset = point - camera.translation.vector;
            let range = offset.xy().dot(&ray.xy()) / ray.xy().norm_squared();
            let miss = offset - ray * range;
            let is_on_ray = range > 0.0 && miss.xy().norm() < TWIN_TOLERANCE * range;
            is_on_ray.then_some((miss.z, std::ptr::from_ref(query)))
        };
        let rises: Vec<_> = hits.iter().filter_map(rise).collect();
        let support = |rise: f64| {
            let near = rises.iter().filter(|(own, _)| (own - rise).abs() < TWIN_HEIGHT_TOLERANCE);
            near.map(|(_, corner)| corner).collect::<FxHashSet<_>>().len()
        };
        let others = rises.iter().map(|(rise, _)| *rise).filter(|rise| rise.abs() >= MIN_STOREY);
        let (count, rise) = others.map(|rise| (support(rise), rise)).max_by_key(|(count, _)| *count)?;
        tracing::trace!(count, own = support(0.0), rise, "hits on another storey");
        (count as f64 > MIN_TWIN_SHARE * support(0.0) as f64)
            .then(|| Pose::translation(0.0, 0.0, rise) * map_from_query)
    }

    /// `map_from_query` by the best of some hits.
    fn rough_pose<'a>(
        &self,
        query: &VisualKeyframe,
        hits: impl Iterator<Item = &'a Hit<'a>>,
    ) -> Option<Pose> {
        let mut views = BTreeMap::<[usize; 2], Vec<Corner>>::new();
        best_of_each(hits)
            .take(MAX_POOLED)
            .for_each(|hit| views.entry(hit.view).or_default().push(*hit.pair.known));
        let [reference, _] = *views.iter().max_by_key(|(_, corners)| corners.len())?.0;
        Some(self.places[reference].base.pose * query.rough_pose(&self.pooled(reference, views))?)
    }

    fn verify(&self, query: &VisualKeyframe, hits: &[Hit], rough: &Pose) -> Option<MapMatch> {
        let mut counts = BTreeMap::<[usize; 2], usize>::new();
        self.fitting(hits, *rough, ROUGH_GATE).for_each(|hit| *counts.entry(hit.view).or_default() += 1);
        let mut ranked: Vec<([usize; 2], usize)> = counts.into_iter().collect();
        ranked.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
        let ([reference, _], _) = *ranked.first()?;
        let whole = |&([place, view], _): &([usize; 2], usize)| {
            ([place, view], self.places[place].descriptor.views[view].corners.clone())
        };
        let known = self.pooled(reference, ranked.iter().take(VERIFYING_VIEWS).map(whole));
        let relative = query.verify(&known, &self.places[reference].base.pose.inv_mul(rough))?;
        Some(MapMatch::new(&self.places, reference, relative))
    }

    /// Corners of several views, as one keyframe at the `reference` place.
    fn pooled(
        &self,
        reference: usize,
        views: impl IntoIterator<Item = ([usize; 2], Vec<Corner>)>,
    ) -> VisualKeyframe {
        let view = |([place, view], corners): ([usize; 2], Vec<Corner>)| {
            let Place { base, descriptor } = &self.places[place];
            let reference_from_base = self.places[reference].base.pose.inv_mul(&base.pose);
            let own = &descriptor.views[view];
            CameraView {
                camera: own.camera,
                base_from_camera: reference_from_base * own.base_from_camera,
                corners,
            }
        };
        VisualKeyframe { views: views.into_iter().map(view).collect() }
    }
}

impl Relocaliser for KeyframeDatabase {
    type Descriptor = VisualKeyframe;

    fn new(places: Vec<Place<VisualKeyframe>>) -> Self {
        let mut index = WordIndex::default();
        let mut corners = Vec::new();
        for (number, place) in (0..).zip(&places) {
            for (view_number, view) in (0..).zip(&place.descriptor.views) {
                for (corner_number, corner) in
                    (0..).zip(&view.corners).filter(|(_, own)| own.inverse_depth.is_some())
                {
                    index.add(number as usize, corner.keypoint.descriptor);
                    corners.push([number, view_number, corner_number]);
                }
            }
        }
        Self { places, index, corners }
    }

    fn places(&self) -> &[Place<VisualKeyframe>] {
        &self.places
    }

    fn search(&self, query: &VisualKeyframe, suspects: &[Pose], is_allowed: &dyn Fn(&Pose) -> bool) -> Found {
        let hits = self.hits(query);
        let around = |position: Vec3| {
            self.rough_pose(
                query,
                hits.iter().filter(|hit| is_near(&self.position(hit), &position, POOL_RADIUS)),
            )
        };
        let suspected =
            suspects.iter().filter_map(|pose| self.rough_pose(query, self.fitting(&hits, *pose, GUESS_GATE)));
        let proposed = self.likely_positions(&hits).into_iter().filter_map(around);
        let rough: Vec<Pose> = proposed.chain(suspected).filter(is_allowed).collect();
        let Some(best) = rough.iter().find_map(|pose| self.verify(query, &hits, pose)) else {
            return Found::Nothing;
        };

        let twin = self.twin_of(&hits, &best.map_from_query).filter(is_allowed);
        // A rival elsewhere need not be verified, which may fail by chance just where the robot really is. One nearby
        // must be, since a few corners on one wall fit two poses.
        let is_rival = |pose: &Pose| {
            let is_nearby =
                is_near(&pose.translation.vector, &best.map_from_query.translation.vector, OVERLAP_DISTANCE);
            let is_confirmed =
                || self.verify(query, &hits, pose).is_some_and(|own| best.contradicts(&own.map_from_query));
            best.contradicts(pose) && (!is_nearby || is_confirmed())
        };
        Found::new(best, rough.iter().copied().filter(is_rival).chain(twin).collect())
    }

    /// The index bounds the time of a search, whatever the number of places.
    fn search_period(&self) -> f64 {
        0.0
    }

    fn track(&self, query: &VisualKeyframe, guess: &Pose) -> Option<MapMatch> {
        let hits = self.hits(query);
        self.verify(query, &hits, &self.rough_pose(query, self.fitting(&hits, *guess, GUESS_GATE))?)
    }
}

/// The first hit of each of the query's corners.
fn best_of_each<'a>(hits: impl Iterator<Item = &'a Hit<'a>>) -> impl Iterator<Item = &'a Hit<'a>> {
    let mut seen = FxHashSet::default();
    hits.filter(move |hit| seen.insert(std::ptr::from_ref(hit.pair.query)))
}

/// Whether two positions are on one storey, and within so many metres.
fn is_near(a: &Vec3, b: &Vec3, distance: f64) -> bool {
    (a - b).norm_squared() < distance * distance && (a.z - b.z).abs() < MIN_STOREY
}
