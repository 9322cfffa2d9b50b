//! `surefoot import`: read another tool's point cloud, check it, and write an atlas with its terrain and its report.

use std::time::Instant;

use surefoot_clouds::{Cloud, Sieve, Site, Unfit, UpAxis};
use surefoot_geometry::{Mat3, Vec3};
use surefoot_graph::Corrected;
use surefoot_io::cloud_file::{self, Contents, Shading};
use surefoot_io::{Error, Plan, Remarks, Result, Settings};

use crate::arguments::{Axis, Import, Unit};
use crate::estimate::Estimate;
use crate::results;
use crate::terminal::{self, Progress};

/// A sparse cloud that spreads further from its middle along every axis is in millimetres. No site is as high in metres.
const MILLIMETRE_SPREAD: f64 = 200.0;

pub(crate) fn import(arguments: &Import) -> Result<()> {
    let started = Instant::now();
    let name = results::name_of(&arguments.clouds);
    let stepping = Settings::read(arguments.config.as_deref(), &[], None, &[])?.stepping()?;
    results::check_folder(&arguments.out)?;

    let mut plan = Plan::default();
    let cloud = read(arguments, &mut plan.remarks)?.finish().map_err(|unfit| refusal(&name, unfit))?;
    if arguments.up.is_none() {
        check_up(&cloud, &name, &mut plan.remarks)?;
    }
    let progress = Progress::new("floors");
    let site = Site::new(cloud, |share| progress.set(share)).map_err(|unfit| refusal(&name, unfit))?;
    drop(progress);
    let map_offset = site.offset();
    let progress = Progress::new("rendering");
    let mut imported = surefoot_atlas::import(site, stepping, &arguments.out, |share| progress.set(share))?;
    drop(progress);

    let places =
        format!("{} for LiDARs and depth cameras, {} for cameras", imported.scans, imported.pictures);
    plan.remarks.conclusions.push(("places", places));
    terminal::conclusions(&plan.remarks);
    terminal::warn(&plan.remarks.warnings);
    let estimate = Estimate {
        map: Some((imported.map, Default::default())),
        corrected: Corrected { map_offset, ..Corrected::default() },
        ..Estimate::default()
    };
    results::write_without_recording(&name, &plan, estimate, started, &arguments.out, &mut imported.writers)
}

/// All the files' points, in metres and with z up.
fn read(arguments: &Import, remarks: &mut Remarks) -> Result<Sieve> {
    let map_from_file =
        upright(arguments.up.unwrap_or(Axis::Z)) * metres_in(arguments.unit.unwrap_or(Unit::M));
    let progress = Progress::new("reading");
    let mut sieve = Sieve::default();
    for (number, path) in arguments.clouds.iter().enumerate() {
        let Contents { points, invalid, shading, is_in_feet } = cloud_file::read(path, |points, share| {
            progress.set((number as f64 + share) / arguments.clouds.len() as f64);
            points.iter().all(|point| sieve.add(&(map_from_file * point.position), point.colour))
        })?;
        if is_in_feet && arguments.unit.is_none() {
            return Err(Error::file(
                path,
                "its coordinate system is in feet",
                "Give --unit us-ft or --unit ft.",
            ));
        }
        let shading = match shading {
            Shading::None => "without colour",
            Shading::Intensity => "with intensity",
            Shading::Colour => "in colour",
        };
        let left_out =
            if invalid > 0 { format!("; {invalid} more have no valid position") } else { String::new() };
        remarks
            .conclusions
            .push(("cloud", format!("{}, {points} points {shading}{left_out}", path.display())));
    }
    Ok(sieve)
}

/// The quarter or half turn that takes an axis to z.
fn upright(up: Axis) -> Mat3 {
    let [x, y, z] = [Vec3::x(), Vec3::y(), Vec3::z()];
    let rows = match up {
        Axis::X => [-z, y, x],
        Axis::Y => [x, -z, y],
        Axis::Z => [x, y, z],
        Axis::MinusX => [z, y, -x],
        Axis::MinusY => [x, z, -y],
        Axis::MinusZ => [x, -y, -z],
    };
    Mat3::from_columns(&rows).transpose()
}

fn metres_in(unit: Unit) -> f64 {
    match unit {
        Unit::M => 1.0,
        Unit::Cm => 0.01,
        Unit::Mm => 0.001,
        Unit::Ft => 0.3048,
        Unit::UsFt => 1200.0 / 3937.0,
    }
}

fn check_up(cloud: &Cloud, name: &str, remarks: &mut Remarks) -> Result<()> {
    let Some(UpAxis { name: axis, is_certain }) = cloud.other_up_axis() else { return Ok(()) };
    let cure = format!("Give --up {axis} or --up -{axis}; or --up z if z really is up.");
    if is_certain {
        return Err(Error::input(name, format!("its {axis} axis seems to be up, and not z"), cure));
    }
    remarks
        .warnings
        .push(format!("{name}: more surfaces face along {axis} than z, so {axis} may be up. {cure}"));
    Ok(())
}

fn refusal(name: &str, unfit: Unfit) -> Error {
    let (cause, cure) = match unfit {
        Unfit::Sparse { spread } if spread > MILLIMETRE_SPREAD => {
            ("it seems to be in millimetres, since its points lie metres apart", "Give --unit mm.")
        }
        Unfit::Sparse { .. } => (
            "its points lie over 30 cm apart, so it is in millimetres or centimetres, or too sparse",
            "Give --unit mm or --unit cm, or export it with a point at least every 10 cm.",
        ),
        Unfit::Vast => ("it has over 77,000 m² of surfaces, or is not in metres", "Crop it, or give --unit."),
        Unfit::NoFloor => (
            "it has no floor: no level surface of 3 m² with 1.6 m of headroom",
            "Check --up and --unit, and that it has a point at least every 10 cm.",
        ),
    };
    Error::input(name, cause, cure)
}
