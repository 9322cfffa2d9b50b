//! Checks that z is up. In buildings and on open ground, surfaces are mostly level or upright, and more of them face up
//! and down than any other way.

use surefoot_geometry::quantile;

use crate::Cloud;

/// A normal lies along an axis if its cosine to that is larger: within 15°.
const ALONG: f32 = 0.966;
/// And across it if its cosine is smaller.
const ACROSS: f32 = 0.259;
/// Another axis is the better one if a share of the surfaces that is larger by this is level or upright about it.
const SQUARENESS_LEAD: f64 = 0.08;
/// Where all is square to every axis, another one needs this many times as much area that faces along it.
const AREA_LEAD: f64 = 1.3;
/// The cloud's extent leaves out this share of the surfels at each end.
const OUTLIER_SHARE: f64 = 0.02;
/// About this many surfels are looked at.
const SAMPLES: usize = 100_000;

/// An axis that is more likely up than z.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UpAxis {
    /// `x` or `y`.
    pub name: char,
    /// If not, the cloud may also be of a narrow corridor or a stairwell.
    pub is_certain: bool,
}

impl Cloud {
    /// None if z seems to be up.
    pub fn other_up_axis(&self) -> Option<UpAxis> {
        let surfels: Vec<_> = self.surfels().step_by(1 + self.surfels().count() / SAMPLES).collect();
        let share = |is_counted: &dyn Fn(f32) -> bool, axis: usize| {
            let counted = surfels.iter().filter(|surfel| is_counted(surfel.normal[axis].abs()));
            counted.count() as f64 / surfels.len().max(1) as f64
        };
        let area = |axis: usize| share(&|cosine| cosine > ALONG, axis);
        let squareness = |axis: usize| area(axis) + share(&|cosine| cosine < ACROSS, axis);
        let extent = |axis: usize| {
            let end = |share| quantile(surfels.iter().map(|surfel| f64::from(surfel.centre[axis])), share);
            Some(end(1.0 - OUTLIER_SHARE)? - end(OUTLIER_SHARE)?)
        };
        let judged = |(axis, name): (usize, char)| {
            let lead = squareness(axis) - squareness(2);
            let has_more_area = lead > -SQUARENESS_LEAD / 4.0 && area(axis) > AREA_LEAD * area(2);
            let is_certain = (lead > SQUARENESS_LEAD && area(axis) > area(2))
                || (has_more_area && extent(axis) < extent(2));
            (is_certain || has_more_area).then_some((area(axis), UpAxis { name, is_certain }))
        };
        let candidates = [(0, 'x'), (1, 'y')].into_iter().filter_map(judged);
        candidates.max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, axis)| axis)
    }
}
