//! The graph itself: keyframes, the constraints on them, and the solve.

use surefoot_geometry::search::cheapest;
use surefoot_geometry::{Mat3, Mat6, Pose, Vec3, se3};
use surefoot_solver::{Key, Options, Prior, Problem, Values};
use surefoot_types::{Stamp, StampedPose};

use crate::constraints::{InterSessionConstraint, LoopClosure};
use crate::drift::Drift;
use crate::factors::Variables;
use crate::gnss::Gnss;
use crate::keyframes::Keyframes;

/// The most loops that are kept, and the most inter-session constraints. It bounds the time of a solve.
const MAX_CONSTRAINTS: usize = 400;
/// A loop that is more standard deviations off the graph is worth a solve.
const INNOVATION_SIGMAS: f64 = 5.0;
/// A loop that is more metres off the graph has been outvoted, or is not solved for yet.
const MAX_INLIER_ERROR: f64 = 0.5;
/// The standard deviation, in rad and m, that holds the map's origin in place.
const GAUGE_SIGMA: f64 = 1e-5;
const SOLVER: Options = Options { iterations: 10, tolerance: 1e-4 };

/// How far from the solution a solve starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Start {
    /// The robust losses can have their final width at once.
    Near,
    /// True constraints would look like outliers, so the losses narrow step by step: graduated non-convexity.
    Far,
}

/// Keyframes that odometry, loops, an atlas and gravity constrain.
#[derive(Default)]
pub struct KeyframeGraph {
    /// The smoother's z is up.
    is_level: bool,
    keyframes: Keyframes,
    /// Roughly in order of their queries' stamps.
    loops: Vec<LoopClosure>,
    /// With any of these, the map is the atlas's.
    inter_session: Vec<InterSessionConstraint>,
}

impl KeyframeGraph {
    /// The keyframes of a finished graph of any size, corrected to fit its loops. `is_level` says that z is up.
    pub fn optimise(keyframes: Keyframes, loops: Vec<LoopClosure>, is_level: bool) -> Keyframes {
        let mut graph = Self { is_level, keyframes, loops, inter_session: Vec::new() };
        graph.solve(None, Start::Far);
        graph.keyframes
    }

    /// Takes note that a sensor knows which way is up.
    pub(crate) fn set_level(&mut self) {
        self.is_level = true;
    }

    pub(crate) fn is_level(&self) -> bool {
        self.is_level
    }

    pub(crate) fn keyframes(&self) -> &Keyframes {
        &self.keyframes
    }

    pub(crate) fn keyframes_mut(&mut self) -> &mut Keyframes {
        &mut self.keyframes
    }

    pub(crate) fn loops(&self) -> &[LoopClosure] {
        &self.loops
    }

    pub(crate) fn inter_session_constraints(&self) -> &[InterSessionConstraint] {
        &self.inter_session
    }

    /// Takes the newest pose with the drift since the session's start, and makes a keyframe of it if one is due.
    pub(crate) fn extend(&mut self, local: StampedPose, drift: Drift) {
        if self.keyframes.is_due(drift) {
            self.keyframes.push(local, drift);
        }
    }

    /// If that makes too many, the loop goes whose ends are nearest in time to those of the loop before it.
    pub(crate) fn add_loop(&mut self, closure: LoopClosure) {
        self.loops.push(closure);
        let gap = |index: usize| {
            let before = &self.loops[index - 1];
            let closure = &self.loops[index];
            closure.query.stamp.since(before.query.stamp).abs()
                + closure.known.stamp.since(before.known.stamp).abs()
        };
        if self.loops.len() > MAX_CONSTRAINTS
            && let Some(index) = (1..MAX_CONSTRAINTS).min_by(|&a, &b| gap(a).total_cmp(&gap(b)))
        {
            self.loops.remove(index);
        }
    }

    /// If that makes too many, the constraint goes that follows the one before it most closely.
    pub(crate) fn add_inter_session(&mut self, constraint: InterSessionConstraint) {
        self.inter_session.push(constraint);
        let nanoseconds = |index: usize| self.inter_session[index].query.stamp.0;
        if self.inter_session.len() > MAX_CONSTRAINTS
            && let Some(index) =
                (1..MAX_CONSTRAINTS).min_by_key(|&index| nanoseconds(index).abs_diff(nanoseconds(index - 1)))
        {
            self.inter_session.remove(index);
        }
    }

    /// Every pose that it holds in the smoother's frame, to be revised.
    pub(crate) fn poses_mut(&mut self) -> impl Iterator<Item = &mut StampedPose> {
        let loop_ends = self.loops.iter_mut().flat_map(|closure| [&mut closure.known, &mut closure.query]);
        let queries = self.inter_session.iter_mut().map(|constraint| &mut constraint.query);
        self.keyframes.poses_mut().chain(loop_ends).chain(queries)
    }

    /// Takes a pose from the smoother's frame to the map.
    pub(crate) fn in_map(&self, local: &StampedPose) -> Pose {
        self.keyframes.corrections().apply(local)
    }

    /// Whether the map differs from the smoother's frame anywhere.
    pub(crate) fn has_corrections(&self) -> bool {
        self.keyframes.all().iter().any(|keyframe| keyframe.map_from_local != Pose::identity())
    }

    /// Where a loop puts its query in the map.
    pub(crate) fn measured_pose(&self, closure: &LoopClosure) -> Pose {
        self.in_map(&closure.known) * closure.relative.known_from_query
    }

    /// From where a loop puts its query to where the graph has it.
    pub(crate) fn error(&self, closure: &LoopClosure) -> Pose {
        self.measured_pose(closure).inv_mul(&self.in_map(&closure.query))
    }

    /// Whether a loop says something new. One that only confirms the graph is less precise than the graph, and a
    /// solve would add nothing but its noise.
    pub(crate) fn disagrees_with(&self, closure: &LoopClosure) -> bool {
        let error = se3::log(&self.error(closure));
        error.dot(&(closure.relative.information * error)) > INNOVATION_SIGMAS * INNOVATION_SIGMAS
    }

    /// The two positions in the map that each loop joins, of the loops that hold.
    pub(crate) fn loop_ends(&self) -> Vec<[Vec3; 2]> {
        let position = |end: StampedPose| self.in_map(&end).translation.vector;
        self.inlier_loops().map(|closure| [position(closure.known), position(closure.query)]).collect()
    }

    /// For any time, the least drift between it and the newest keyframe, along the path and across loops.
    pub(crate) fn drift_to_newest(&self) -> impl Fn(Stamp) -> Drift {
        let keyframes = &self.keyframes;
        let count = keyframes.all().len();
        let mut neighbours: Vec<Vec<(usize, Drift)>> = vec![Vec::new(); count];
        let mut connect = |a: usize, b: usize, drift: Drift| {
            neighbours[a].push((b, drift));
            neighbours[b].push((a, drift));
        };
        for index in 1..count {
            connect(index - 1, index, keyframes.drift_before(index));
        }
        for closure in self.inlier_loops() {
            let known = keyframes.index_at(closure.known.stamp);
            let query = keyframes.index_at(closure.query.stamp);
            connect(known, query, keyframes.drift_after(known) + keyframes.drift_after(query));
        }
        let onwards = |index: usize, so_far: Drift| {
            neighbours[index].iter().map(move |&(next, drift)| (next, so_far + drift))
        };
        let newest = count.checked_sub(1);
        let (arrivals, _) = cheapest((count, newest), onwards, |drift| drift.position_variance, |_| false);
        move |stamp| {
            let arrival = arrivals.get(keyframes.index_at(stamp)).copied().flatten();
            arrival.map(|arrival| arrival.way).unwrap_or_default()
        }
    }

    /// Corrects the keyframes to fit all constraints, and the satellite fixes if they are given.
    pub(crate) fn solve(&mut self, mut gnss: Option<&mut Gnss>, start: Start) {
        self.solve_once(gnss.as_deref_mut(), start);
        while gnss.as_mut().is_some_and(|gnss| gnss.loosen_if_stiff(self.keyframes.corrections())) {
            self.solve_once(gnss.as_deref_mut(), Start::Near);
        }
    }

    fn solve_once(&mut self, gnss: Option<&mut Gnss>, start: Start) {
        let mut values = Values::default();
        let variables = Variables::new(&self.keyframes, &mut values);
        let Some(&first) = variables.keys().first() else { return };
        // The map's frame is fixed by the first keyframe, or by the atlas, whose own origin may be kilometres away.
        let in_atlas = self.inter_session.first().map(|constraint| constraint.map_from_query);
        let origin = in_atlas.map_or(first, |pose| values.insert(pose));

        let mut edges = variables.odometry_factors(gnss.as_ref().map_or(1.0, |gnss| gnss.slack()));
        edges.extend(self.loops.iter().filter_map(|closure| variables.loop_factor(closure)));
        edges.extend(
            self.inter_session.iter().filter_map(|constraint| {
                variables.inter_session_factor((origin, values[origin]), constraint)
            }),
        );
        let fixes_tell_tilt = self.is_level
            && self.inter_session.is_empty()
            && gnss.as_ref().is_some_and(|gnss| gnss.has_heading());
        let mut priors = vec![gauge(origin, &values, fixes_tell_tilt)];
        if self.is_level {
            priors.extend(variables.gravity_priors(&values, fixes_tell_tilt));
        }
        let fixes = gnss
            .as_ref()
            .and_then(|gnss| gnss.factors(self.keyframes.corrections(), &variables, &mut values));

        let mut problem = Problem::default();
        problem.add(&edges).add_priors(&priors);
        if let Some(fixes) = &fixes {
            fixes.add_to(&mut problem);
        }
        let solution = match start {
            Start::Near => problem.optimize(&mut values, SOLVER),
            Start::Far => problem.optimize_graduated(&mut values, SOLVER),
        };

        if let Some((gnss, fixes)) = gnss.zip(fixes.as_ref()) {
            gnss.adopt(fixes, &values, &solution);
        }
        let solved: Vec<Pose> = variables.keys().iter().map(|&key| values[key]).collect();
        self.keyframes.edit(|keyframes| {
            for (keyframe, map_from_base) in keyframes.iter_mut().zip(solved) {
                keyframe.map_from_local = map_from_base * keyframe.local.pose.inverse();
            }
        });
        tracing::debug!(
            ?start,
            keyframes = self.keyframes.all().len(),
            loops = self.loops.len(),
            inlier_loops = self.inlier_loops().count(),
            inter_session = self.inter_session.len(),
            initial_cost = solution.initial_cost,
            cost = solution.cost,
            "pose graph solved"
        );
    }

    fn inlier_loops(&self) -> impl Iterator<Item = &LoopClosure> {
        self.loops.iter().filter(|closure| self.error(closure).translation.vector.norm() < MAX_INLIER_ERROR)
    }
}

/// Holds the map's origin where it is, or all of it but its tilt.
fn gauge(origin: Key<Pose>, values: &Values, frees_tilt: bool) -> Prior {
    let pose = values[origin];
    let up = pose.rotation.inverse() * Vec3::z();
    let mut held = Mat6::identity();
    held.fixed_view_mut::<3, 3>(0, 0).copy_from(&if frees_tilt {
        up * up.transpose()
    } else {
        Mat3::identity()
    });
    Prior::with_information(origin, pose, |i, j| held[(i, j)] / GAUGE_SIGMA.powi(2))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keyframes::MAX_KEYFRAMES;
    use crate::test_laps::Laps;

    #[test]
    fn a_fifth_of_false_loops_does_no_harm() {
        let [clean, spoilt] = [false, true].map(|has_false_loops| {
            let mut laps = Laps::new(600);
            for (count, query) in (300..600).step_by(5).enumerate() {
                let closure = laps.closure(query - 300, query, Vec3::zeros());
                laps.graph.add_loop(closure);
                // By turns, one that joins two far places, and one that misses by half a metre.
                let false_loop = match count % 8 {
                    3 => LoopClosure { known: laps.odometry[query * 37 % 290], ..closure },
                    7 => laps.closure(query - 298, query + 2, Vec3::x() * 0.5),
                    _ => continue,
                };
                if has_false_loops {
                    laps.graph.add_loop(false_loop);
                }
            }
            assert!(laps.error() > 0.5);
            laps.graph.solve(None, Start::Far);
            assert!(laps.graph.loop_ends().len() >= 60);
            laps.error()
        });
        assert!(clean < 0.05 && spoilt < clean + 0.005, "{clean} m and {spoilt} m");
    }

    #[test]
    fn ten_laps_keep_the_graph_small_and_closed() {
        let mut laps = Laps::new(3000);
        for query in (300..3000).step_by(3) {
            laps.graph.add_loop(laps.closure(query % 300, query, Vec3::zeros()));
        }
        laps.graph.solve(None, Start::Far);
        assert_eq!(laps.graph.keyframes.all().len(), MAX_KEYFRAMES);
        assert_eq!(laps.graph.loops.len(), MAX_CONSTRAINTS);
        assert!(laps.error() < 0.1, "{}", laps.error());
    }
}
