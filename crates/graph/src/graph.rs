//! The pose graph. It has a bounded number of keyframes, so a solve never takes longer: when there are too
//! many, the one between the two surest stretches goes, and its poses hang on its neighbours.

use serde::{Deserialize, Serialize};
use surefoot_geometry::search::cheapest;
use surefoot_geometry::{Mat3, Mat6, Pose, Vec3, Vec6, se3, so3};
use surefoot_places::Match;
use surefoot_solver::pose_graph::Between;
use surefoot_solver::{Key, Loss, Options, Prior, Problem, Values, square_root};
use surefoot_types::{Corrections, Stamp, StampedPose};

use crate::gnss::Gnss;
use crate::localiser::Tie;
use crate::odometer::{BREAK, Odometer, Stretch};

const MOST_KEYFRAMES: usize = 256;
const MOST_LOOPS: usize = 400;
/// A keyframe is made after this many metres, or this much variance in m².
const SPACING: (f64, f64) = (1.0, 0.01);
/// A loop this many standard deviations off the graph is news, and after a solve, false.
const SURPRISE: f64 = 5.0;
/// The way that a robot was carried, or that lies between two visits.
const UNKNOWN: Stretch = Stretch { position: 1e4, rotation: 1e2, ..BREAK };
/// How well gravity tells a keyframe's tilt, in rad.
const TILT: f64 = 0.003;

/// A proven match between two places, with their poses in the smoother's frame.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Loop {
    pub(crate) known: StampedPose,
    pub(crate) own: StampedPose,
    pub(crate) found: Match,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Keyframe {
    pub(crate) local: StampedPose,
    /// The way here from the start.
    way: Stretch,
}

#[derive(Default)]
pub(crate) struct Graph {
    /// The smoother's z is up.
    pub(crate) is_level: bool,
    pub(crate) keyframes: Vec<Keyframe>,
    /// One for each keyframe.
    corrections: Corrections,
    /// In order of their own stamps, roughly.
    pub(crate) loops: Vec<Loop>,
    /// With any, `map` is the atlas's.
    pub(crate) ties: Vec<Tie>,
}

impl Graph {
    /// Takes note of the newest pose, at the end of this way.
    pub(crate) fn extend(&mut self, local: StampedPose, way: Stretch) {
        let is_due = |last: &Keyframe| {
            way.path - last.way.path > SPACING.0 || way.position - last.way.position > SPACING.1
        };
        if self.keyframes.last().is_none_or(is_due) {
            self.pin(local, way);
        }
    }

    /// Makes a keyframe of a pose that is later than the last.
    pub(crate) fn pin(&mut self, local: StampedPose, way: Stretch) {
        if self.keyframes.last().is_none_or(|last| last.local.stamp < local.stamp) {
            self.corrections.0.push(StampedPose { stamp: local.stamp, pose: self.corrections.newest() });
            self.keyframes.push(Keyframe { local, way });
        }
        let doubt =
            |index: &usize| self.keyframes[index + 1].way.position - self.keyframes[index - 1].way.position;
        if self.keyframes.len() > MOST_KEYFRAMES
            && let Some(surest) = (1..MOST_KEYFRAMES - 1).min_by(|a, b| doubt(a).total_cmp(&doubt(b)))
        {
            self.keyframes.remove(surest);
            self.corrections.0.remove(surest);
        }
    }

    /// If there are too many, the loop goes that says least beyond the one before it.
    pub(crate) fn add(&mut self, closure: Loop) {
        self.loops.push(closure);
        let novelty = |index: &usize| {
            let before = &self.loops[index - 1];
            let own = &self.loops[*index];
            own.own.stamp.since(before.own.stamp).abs() + own.known.stamp.since(before.known.stamp).abs()
        };
        if self.loops.len() > MOST_LOOPS
            && let Some(dullest) = (1..MOST_LOOPS).min_by(|a, b| novelty(a).total_cmp(&novelty(b)))
        {
            self.loops.remove(dullest);
        }
    }

    /// If there are too many, the tie goes that follows the one before it most closely.
    pub(crate) fn tie(&mut self, tie: Tie) {
        self.ties.push(tie);
        let gap = |index: &usize| self.ties[*index].own.stamp.0.abs_diff(self.ties[index - 1].own.stamp.0);
        if let Some(dullest) =
            (1..self.ties.len() - 1).min_by_key(gap).filter(|_| self.ties.len() > MOST_LOOPS)
        {
            self.ties.remove(dullest);
        }
    }

    /// Moves the path to where a tie says: all of it, or what follows its weakest stretch since it was last `tied`.
    pub(crate) fn relocate(&mut self, tied: Option<Stamp>, tie: &Tie, odometer: &mut Odometer) {
        let first = tied.map_or(0, |tied| self.index_at(tied) + 1);
        if first > self.index_at(tie.own.stamp) {
            let way = self.keyframes[first - 1].way;
            let pose = self.corrections.0[first - 1].pose;
            self.keyframes.insert(first, Keyframe { local: tie.own, way });
            self.corrections.0.insert(first, StampedPose { stamp: tie.own.stamp, pose });
        }
        let doubt = |index: &usize| self.stretch_to(*index).position;
        let cut = (first..=self.index_at(tie.own.stamp))
            .filter(|_| first > 0)
            .max_by(|a, b| doubt(a).total_cmp(&doubt(b)))
            .unwrap_or(0);
        let shift = tie.map_from_local() * self.corrections.0[self.index_at(tie.own.stamp)].pose.inverse();
        self.corrections.0[cut..].iter_mut().for_each(|own| own.pose = shift * own.pose);
        if cut > 0 {
            let ways = self.keyframes[cut..]
                .iter_mut()
                .map(|keyframe| &mut keyframe.way)
                .chain([&mut odometer.total]);
            ways.for_each(|way| *way = way.plus(UNKNOWN, 1.0));
        }
    }

    /// Adds another visit's keyframes after its own. Returns the nanoseconds that it added to their stamps.
    pub(crate) fn append(&mut self, keyframes: &[Keyframe], corrections: &Corrections) -> i64 {
        let (start, way) = self
            .keyframes
            .last()
            .map(|last| (last.local.stamp.plus(1.0), last.way.plus(UNKNOWN, 1.0)))
            .unwrap_or_default();
        let shift = start.0.saturating_sub(keyframes.first().map_or(0, |first| first.local.stamp.0));
        let later =
            |own: &StampedPose| StampedPose { stamp: Stamp(own.stamp.0.saturating_add(shift)), ..*own };
        self.keyframes.extend(
            keyframes.iter().map(|own| Keyframe { local: later(&own.local), way: way.plus(own.way, 1.0) }),
        );
        self.corrections.0.extend(corrections.0.iter().map(later));
        shift
    }

    pub(crate) fn corrections(&self) -> &Corrections {
        &self.corrections
    }

    pub(crate) fn is_bent(&self) -> bool {
        self.corrections.0.iter().any(|keyframe| keyframe.pose != Pose::identity())
    }

    pub(crate) fn poses_mut(&mut self) -> impl Iterator<Item = &mut StampedPose> {
        let ends = self.loops.iter_mut().flat_map(|closure| [&mut closure.known, &mut closure.own]);
        self.keyframes
            .iter_mut()
            .map(|keyframe| &mut keyframe.local)
            .chain(ends)
            .chain(self.ties.iter_mut().map(|tie| &mut tie.own))
    }

    /// In `map`, of the loops that hold.
    pub(crate) fn loop_ends(&self) -> Vec<[Vec3; 2]> {
        let holding = self.loops.iter().filter(|closure| self.error(closure).translation.vector.norm() < 0.5);
        holding
            .map(|closure| {
                [closure.known, closure.own].map(|end| self.corrections.apply(&end).translation.vector)
            })
            .collect()
    }

    /// The loop's own pose as the graph has it, in the frame that the loop claims for it.
    pub(crate) fn error(&self, closure: &Loop) -> Pose {
        (self.corrections.apply(&closure.known) * closure.found.known_from_own)
            .inv_mul(&self.corrections.apply(&closure.own))
    }

    /// A loop that only confirms the graph is less precise than it, and would add nothing but its noise.
    pub(crate) fn is_surprised_by(&self, closure: &Loop) -> bool {
        let error = se3::log(&self.error(closure));
        error.dot(&(closure.found.information * error)) > SURPRISE * SURPRISE
    }

    /// The way from the start to a time, as far as the keyframes tell.
    pub(crate) fn way_to(&self, stamp: Stamp) -> Stretch {
        self.keyframes.get(self.index_at(stamp)).map(|keyframe| keyframe.way).unwrap_or_default()
    }

    /// For any time, the surest way from it to the newest keyframe, along the path and across loops.
    pub(crate) fn ways_to_newest(&self) -> impl Fn(Stamp) -> Stretch {
        let count = self.keyframes.len();
        let mut links: Vec<Vec<(usize, Stretch)>> = vec![Vec::new(); count];
        let along = (1..count).map(|index| ([index - 1, index], self.stretch_to(index)));
        let across =
            self.loops.iter().filter(|closure| self.error(closure).translation.vector.norm() < 0.5).map(
                |closure| {
                    let ends = [closure.known, closure.own].map(|end| self.index_at(end.stamp));
                    (ends, self.stretch_to(ends[0] + 1).plus(self.stretch_to(ends[1] + 1), 1.0))
                },
            );
        for ([a, b], stretch) in along.chain(across) {
            links[a].push((b, stretch));
            links[b].push((a, stretch));
        }
        let onwards = |index: usize, way: Stretch| {
            links[index].iter().map(move |(next, stretch)| (*next, way.plus(*stretch, 1.0)))
        };
        let (arrivals, _) = cheapest((count, count.checked_sub(1)), onwards, |way| way.position, |_| false);
        move |stamp| {
            arrivals.get(self.index_at(stamp)).copied().flatten().map(|own| own.way).unwrap_or_default()
        }
    }

    /// Bends the path to fit the loops and the fixes. After `news`, the losses are narrowed step by step.
    pub(crate) fn solve(&mut self, mut gnss: Option<&mut Gnss>, news: bool) {
        let mut values = Values::default();
        let keys: Vec<Key<Pose>> = self
            .keyframes
            .iter()
            .map(|keyframe| values.insert(self.corrections.apply(&keyframe.local)))
            .collect();
        let Some(&first) = keys.first() else { return };
        let step = |index: usize| {
            let a_from_b = self.keyframes[index - 1].local.pose.inv_mul(&self.keyframes[index].local.pose);
            edge([keys[index - 1], keys[index]], a_from_b, self.stretch_to(index).covariance(), Loss::Squared)
        };
        let closures = self.loops.iter().filter_map(|closure| self.edge_of(closure, &keys));
        let origin = if self.ties.is_empty() { first } else { values.insert(Pose::identity()) };
        let ties = self.ties.iter().filter_map(|tie| {
            self.edge_to(origin, &tie.map_from_own, (tie.own, &tie.found), Stretch::default(), &keys)
        });
        let edges: Vec<Between> = (1..keys.len()).map(step).chain(closures).chain(ties).collect();
        let mut priors = vec![Prior::new(origin, values[origin], &[1e-5; 6])];
        priors.extend(
            self.keyframes
                .iter()
                .zip(&keys)
                .filter(|_| self.is_level)
                .map(|(keyframe, key)| upright(*key, &keyframe.local.pose, &values[*key])),
        );
        let hang = |seen: &StampedPose| {
            (
                keys[self.index_at(seen.stamp)],
                self.keyframes[self.index_at(seen.stamp)].local.pose.inv_mul(&seen.pose),
            )
        };
        let fixes = gnss
            .as_mut()
            .map(|gnss| gnss.factors(&self.corrections, hang, &mut values, &mut priors))
            .unwrap_or_default();

        let mut problem = Problem::default();
        let options = Options { iterations: 10, tolerance: 1e-4 };
        problem.add(&edges).add(&fixes).add_priors(&priors);
        let solution = if news {
            problem.optimize_graduated(&mut values, options)
        } else {
            problem.optimize(&mut values, options)
        };
        for ((correction, keyframe), key) in self.corrections.0.iter_mut().zip(&self.keyframes).zip(keys) {
            correction.pose = values[key] * keyframe.local.pose.inverse();
        }
        gnss.into_iter().for_each(|gnss| gnss.adopt(&fixes, &values, &solution));
    }

    /// Between the keyframes that its ends hang on; none if that is one and the same.
    fn edge_of(&self, closure: &Loop, keys: &[Key<Pose>]) -> Option<Between> {
        let [a, b] = [closure.known, closure.own].map(|end| self.index_at(end.stamp));
        let a_from_own =
            self.keyframes[a].local.pose.inv_mul(&closure.known.pose) * closure.found.known_from_own;
        self.edge_to(keys[a], &a_from_own, (closure.own, &closure.found), self.stretch_to(a + 1), keys)
            .filter(|_| a != b)
    }

    /// From a variable `a` to the keyframe that a proven pose hangs on. `hanging` is the doubt at the other end.
    fn edge_to(
        &self,
        a: Key<Pose>,
        a_from_own: &Pose,
        (own, found): (StampedPose, &Match),
        hanging: Stretch,
        keys: &[Key<Pose>],
    ) -> Option<Between> {
        let b = self.index_at(own.stamp);
        let own_from_b = own.pose.inv_mul(&self.keyframes[b].local.pose);
        let to_b = se3::adjoint(&own_from_b.inverse());
        let hanging = hanging.plus(self.stretch_to(b + 1), 1.0);
        let covariance =
            to_b * found.information.try_inverse()? * to_b.transpose() + hanging.covariance() / 2.0;
        Some(edge([a, keys[b]], a_from_own * own_from_b, covariance, Loss::Dcs(SURPRISE)))
    }

    /// The last keyframe that is not after a time, or else the first.
    fn index_at(&self, stamp: Stamp) -> usize {
        self.keyframes.partition_point(|keyframe| keyframe.local.stamp <= stamp).saturating_sub(1)
    }

    /// From the keyframe before. There is none yet after the newest.
    fn stretch_to(&self, index: usize) -> Stretch {
        self.keyframes
            .get(index)
            .map(|keyframe| keyframe.way.plus(self.keyframes[index - 1].way, -1.0))
            .unwrap_or_default()
    }
}

fn edge(keys: [Key<Pose>; 2], a_from_b: Pose, covariance: Mat6, loss: Loss) -> Between {
    Between {
        keys,
        a_from_b,
        root: square_root(covariance.try_inverse().unwrap_or_default(), Vec6::zeros()).0,
        loss,
    }
}

/// Holds a pose's tilt, and leaves its heading and position free.
fn upright(key: Key<Pose>, local: &Pose, corrected: &Pose) -> Prior {
    let up = local.rotation.inverse() * Vec3::z();
    let level =
        Pose { rotation: so3::aligning(&(corrected * up), &Vec3::z()) * corrected.rotation, ..*corrected };
    let information = (Mat3::identity() - up * up.transpose()) / (TILT * TILT);
    Prior::with_information(key, level, |i, j| if i.max(j) < 3 { information[(i, j)] } else { 0.0 })
}

#[cfg(test)]
pub(crate) mod tests {
    use surefoot_geometry::{Manifold, alignment, pose, so3};

    use super::*;

    /// The true pose so many metres along laps of 300 m.
    pub(crate) fn truth(metres: f64) -> Pose {
        let radius = 300.0 / std::f64::consts::TAU;
        let angle = metres * std::f64::consts::TAU / 300.0;
        pose(so3::exp(&(Vec3::z() * angle)), Vec3::new(angle.sin(), 1.0 - angle.cos(), 0.0) * radius)
    }

    /// A graph of such laps at 1 m/s whose odometry veers and climbs, and its local pose at each metre.
    pub(crate) fn drifting(metres: usize) -> (Graph, Vec<StampedPose>) {
        let mut graph = Graph { is_level: true, ..Graph::default() };
        let mut local = Vec::new();
        let mut pose = Pose::identity();
        for metre in (0..metres).map(|metre| metre as f64) {
            local.push(StampedPose { stamp: Stamp::from_seconds(metre), pose });
            graph.extend(
                local[local.len() - 1],
                Stretch { path: 1.01 * metre, position: 1e-4 * metre, rotation: 1e-6 * metre },
            );
            pose *= truth(metre).inv_mul(&truth(metre + 1.0)).retract(&[0.0, 0.0, 1e-4, 0.0, 0.0, 1e-3]);
        }
        (graph, local)
    }

    /// A loop that claims the metre `own` to lie `off` its true place, as seen from the metre `known`.
    pub(crate) fn closure(local: &[StampedPose], [known, own]: [usize; 2], off: Vec3) -> Loop {
        let known_from_own = truth(known as f64).inv_mul(&truth(own as f64)) * pose(Default::default(), off);
        Loop {
            known: local[known],
            own: local[own],
            found: Match { known_from_own, information: Mat6::identity() * 1e4 },
        }
    }

    fn error(graph: &Graph, local: &[StampedPose]) -> f64 {
        let pair = |own: &StampedPose| {
            (truth(own.stamp.seconds()).translation.vector, graph.corrections.apply(own).translation.vector)
        };
        alignment::misfit(&local.iter().map(pair).collect::<Vec<_>>())
    }

    #[test]
    fn a_fifth_of_false_loops_does_no_harm() {
        let errors = [false, true].map(|has_false| {
            let (mut graph, local) = drifting(600);
            for (count, own) in (300..600).step_by(5).enumerate() {
                graph.add(closure(&local, [own - 300, own], Vec3::zeros()));
                // By turns, one that joins two far places, and one that misses by half a metre.
                match count % 8 {
                    3 if has_false => graph.add(Loop {
                        known: local[own * 37 % 290],
                        ..closure(&local, [own - 300, own], Vec3::zeros())
                    }),
                    7 if has_false => graph.add(closure(&local, [own - 298, own + 2], Vec3::x() * 0.5)),
                    _ => {}
                }
            }
            assert!(error(&graph, &local) > 0.5);
            graph.solve(None, true);
            assert!(graph.loop_ends().len() >= 60);
            error(&graph, &local)
        });
        assert!(errors[0] < 0.05 && errors[1] < errors[0] + 0.005, "{errors:?}");
    }

    #[test]
    fn ten_laps_keep_the_graph_small_and_closed() {
        let (mut graph, local) = drifting(3000);
        (300..3000).step_by(3).for_each(|own| graph.add(closure(&local, [own % 300, own], Vec3::zeros())));
        graph.solve(None, true);
        assert_eq!((graph.keyframes.len(), graph.loops.len()), (MOST_KEYFRAMES, MOST_LOOPS));
        assert!(error(&graph, &local) < 0.1, "{}", error(&graph, &local));
    }
}
