//! Puts what self-calibration has found into the user's terms.

use surefoot_types::{Knock, Quantity, SensorEstimate, SensorKind};

use super::decisions::Plan;

/// A walk has shown a quantity if its standard deviation is below this share of a large change.
const SHOWN_SHARE: f64 = 0.6;

impl Plan {
    /// A sensor's topic, or its name where this host does not read it.
    fn name_of(&self, sensor: surefoot_types::SensorId) -> String {
        self.topic(sensor).map_or_else(|| sensor.to_string(), str::to_owned)
    }

    /// What has been corrected of a sensor, if any of that is large.
    pub fn warning_for_adjustment(&self, own: &SensorEstimate) -> Option<String> {
        let applied = &own.applied;
        let describe = |quantity: Quantity| {
            let size = applied.size(quantity);
            let [first, last] = [0, quantity.rows().len() - 1].map(|entry| applied.get(quantity)[entry]);
            let text = match quantity {
                Quantity::Rotation => format!("it is turned by {:.2}°", size.to_degrees()),
                Quantity::Position => format!("it is shifted by {:.0} mm", 1e3 * size),
                Quantity::Focal => format!("its focal length is {:+.2}%", 50.0 * (first + last)),
                Quantity::Centre => {
                    format!("its centre is {:.1} px away", size * own.lens?.intrinsics.focal.x)
                }
                Quantity::TimeOffset => format!("its stamps need {:+.1} ms", 1e3 * first),
                Quantity::Readout => {
                    format!("its rolling shutter takes {:.1} ms", 1e3 * (first + own.lens?.readout))
                }
                Quantity::Scale => format!("its depths need {:+.1}%", 100.0 * first),
                Quantity::GyroMatrix => format!("its gyro's scales and axes are {:.1}% off", 100.0 * size),
                Quantity::AccelMatrix => {
                    format!("its accelerometer's scales and axes are {:.1}% off", 100.0 * size)
                }
            };
            // The clocks are in use however unsure they are.
            (size > quantity.large().max(2.0 * own.sigmas.size(quantity))).then_some(text)
        };
        let changes: Vec<String> = Quantity::ALL.into_iter().filter_map(describe).collect();
        (!changes.is_empty()).then(|| {
            format!(
                "{}: its calibration was off, and is corrected: {}. `surefoot calibrate` writes that down",
                self.name_of(own.sensor),
                changes.join(", ")
            )
        })
    }

    /// That a sensor has moved on the rig.
    pub fn warning_for_knock(&self, knock: &Knock, when: &str) -> String {
        format!(
            "{}: it was knocked at about {when}, and is calibrated anew from then on. Check that its mount is tight",
            self.name_of(knock.sensor)
        )
    }

    /// What the walk has not shown of a sensor, each with the motion that would.
    pub fn unshown(&self, own: &SensorEstimate) -> Vec<String> {
        let advice = |quantity: Quantity| {
            let sigmas = own.sigmas.get(quantity);
            let (entry, &sigma) = sigmas.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1))?;
            // The sensor's axis in the base's terms, which are those that the user walks by.
            let axis = || (own.given.rotation * surefoot_geometry::Vec3::ith(entry.min(2), 1.0)).iamax();
            let named = || ["x (ahead)", "y (left)", "z (up)"][axis()];
            let across = || {
                [
                    "pitch it and turn it on the spot",
                    "roll it and turn it on the spot",
                    "pitch and roll it by 30° or more, as on stairs",
                ][axis()]
            };
            let (what, motion) = match quantity {
                Quantity::Rotation => {
                    (format!("rotation about {}, ± {:.2}°", named(), sigma.to_degrees()), across())
                }
                Quantity::Position => {
                    (format!("position along {}, ± {:.0} mm", named(), 1e3 * sigma), across())
                }
                Quantity::Focal => (
                    format!("focal length, ± {:.1}%", 100.0 * sigma),
                    "turn and nod it before a textured scene",
                ),
                Quantity::Centre => (
                    format!("centre, ± {:.1} px", sigma * own.lens?.intrinsics.focal.x),
                    "roll and nod it before a textured scene",
                ),
                Quantity::TimeOffset => {
                    (format!("time offset, ± {:.0} ms", 1e3 * sigma), "turn it briskly to and fro")
                }
                Quantity::Readout => {
                    (format!("readout, ± {:.0} ms", 1e3 * sigma), "turn it briskly to and fro")
                }
                Quantity::Scale => (format!("scale, ± {:.1}%", 100.0 * sigma), "walk up to a wall and back"),
                // What no walk shows of these does no walk any harm.
                Quantity::GyroMatrix | Quantity::AccelMatrix => return None,
            };
            let needs = if own.sensor.kind == SensorKind::Depth {
                ", with walls or furniture within 3 m of it"
            } else {
                ""
            };
            (sigma > SHOWN_SHARE * quantity.large()).then(|| {
                format!(
                    "{}: the walk did not show its {what}. To show it, {motion}{needs}",
                    self.name_of(own.sensor)
                )
            })
        };
        Quantity::ALL.into_iter().filter_map(advice).collect()
    }
}
