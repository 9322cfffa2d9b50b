//! Checks that joints and forces belong to the legs that they are named after. A robot's own order of legs often
//! differs from its URDF's.

use surefoot_geometry::{Pose, Vec3, median};
use surefoot_types::{Fault, Leg};

use crate::slice::{FootVelocity, Slice};

/// A verdict needs this many slices in which the robot steps: several strides.
const SLICES: usize = 70;
/// Another order of the legs is right if its feet disagree by less than this share of what the given one's do.
const EXPLAINED: f64 = 0.55;
/// Feet that disagree by less, in m/s, are in the right order.
const MIN_DISAGREEMENT: f64 = 0.03;
/// Forces belong to other feet if, on average, they correlate with their own feet's steadiness less than this.
const MAX_SWAPPED_CORRELATION: f64 = -0.3;
/// Otherwise they are only noise if they correlate less than this.
const MAX_DEAD_CORRELATION: f64 = 0.1;

/// One way in which the legs may be named.
struct Order {
    /// For each leg, the one under whose name its joints come.
    names: Vec<usize>,
    /// For each slice, how far apart the two feet are that agree best on the body's velocity, in m/s.
    disagreements: Vec<f64>,
}

/// What a foot's force sensor read in one slice, and whether the foot was lower than most.
struct Load {
    force: f64,
    is_low: bool,
}

pub(crate) struct WiringCheck {
    /// The given one, and its mirror images. Empty once it is done.
    orders: Vec<Order>,
    /// For each foot.
    loads: Vec<Vec<Load>>,
}

impl WiringCheck {
    pub(crate) fn new(legs: &[Leg]) -> Self {
        let hips: Vec<Vec3> = legs
            .iter()
            .filter_map(|leg| Some(leg.limb().first()?.parent_from_joint.translation.vector))
            .collect();
        let centre = hips.iter().sum::<Vec3>() / hips.len() as f64;
        let mirrored = |signs: Vec3| -> Vec<usize> {
            let nearest = |hip: &Vec3| {
                let distance =
                    |other: &usize| (hips[*other] - centre - (hip - centre).component_mul(&signs)).norm();
                (0..hips.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)))
            };
            hips.iter().filter_map(nearest).collect()
        };
        let mut orders: Vec<Order> = Vec::new();
        for [x, y] in [[1.0, 1.0], [1.0, -1.0], [-1.0, 1.0], [-1.0, -1.0]] {
            let names = mirrored(Vec3::new(x, y, 1.0));
            let is_exchange = names.len() == legs.len()
                && names.iter().enumerate().all(|(leg, &name)| {
                    names[name] == leg && legs[name].joints.len() == legs[leg].joints.len()
                });
            if is_exchange && orders.iter().all(|order| order.names != names) {
                orders.push(Order { names, disagreements: Vec::new() });
            }
        }
        Self { orders, loads: legs.iter().map(|_| Vec::new()).collect() }
    }

    /// Takes a slice, with whether the feet's loads are from force sensors. Returns a fault, once.
    pub(crate) fn update(
        &mut self,
        slice: &Slice,
        legs: &[Leg],
        body_from_base: &Pose,
        has_forces: bool,
    ) -> Option<Fault> {
        if self.orders.is_empty() || !slice.has_swing() {
            return None;
        }
        for order in &mut self.orders {
            let renamed = slice.renamed(&order.names, legs, body_from_base);
            let feet: Vec<FootVelocity> =
                (0..legs.len()).map(|foot| renamed.foot_velocity(foot, legs[foot].radius)).collect();
            let pairs = (0..feet.len()).flat_map(|a| (0..a).map(move |b| (a, b)));
            order
                .disagreements
                .extend(pairs.map(|(a, b)| (feet[a].velocity - feet[b].velocity).norm()).reduce(f64::min));
        }
        let mean_height =
            (0..legs.len()).map(|foot| slice.foot_height(foot)).sum::<f64>() / legs.len() as f64;
        for (foot, loads) in self.loads.iter_mut().enumerate().filter(|_| has_forces) {
            loads.extend(
                slice
                    .least_load(foot)
                    .map(|force| Load { force, is_low: slice.foot_height(foot) < mean_height }),
            );
        }
        if self.orders[0].disagreements.len() < SLICES && legs.len() > 1 {
            return None;
        }
        let orders = std::mem::take(&mut self.orders);
        swapped_legs(&orders).or_else(|| self.faulty_forces())
    }

    fn faulty_forces(&mut self) -> Option<Fault> {
        let correlations: Vec<f64> =
            std::mem::take(&mut self.loads).iter().filter_map(|loads| correlation(loads)).collect();
        tracing::debug!(?correlations, "each foot's force is compared with its height");
        let mean = correlations.iter().sum::<f64>() / correlations.len() as f64;
        match mean {
            ..MAX_SWAPPED_CORRELATION => Some(Fault::ForcesSwapped),
            ..MAX_DEAD_CORRELATION => Some(Fault::ForcesDead),
            _ => None,
        }
    }
}

/// The feet in stance agree on the body's velocity only if each has its own lever arm.
fn swapped_legs(orders: &[Order]) -> Option<Fault> {
    let typical: Vec<f64> =
        orders.iter().map(|order| median(order.disagreements.iter().copied())).collect::<Option<_>>()?;
    tracing::debug!(?typical, "the feet are compared in each order of the legs");
    let best = (0..orders.len()).min_by(|&a, &b| typical[a].total_cmp(&typical[b]))?;
    let is_wrong = typical[0] > MIN_DISAGREEMENT && typical[best] < EXPLAINED * typical[0];
    is_wrong.then(|| Fault::LegsSwapped(orders[best].names.clone()))
}

/// Between a foot's force and its being low.
fn correlation(loads: &[Load]) -> Option<f64> {
    let mean = |of: &dyn Fn(&Load) -> f64| loads.iter().map(of).sum::<f64>() / loads.len() as f64;
    let mean_force = mean(&|load| load.force);
    let low_share = mean(&|load| f64::from(load.is_low));
    let covariance = mean(&|load| (load.force - mean_force) * f64::from(load.is_low));
    let variances = mean(&|load| (load.force - mean_force).powi(2)) * low_share * (1.0 - low_share);
    (variances > 0.0).then(|| covariance / variances.sqrt())
}
