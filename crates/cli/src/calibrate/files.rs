//! What `calibrate` writes. Older files stay until all the new ones are whole.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::Path;

use surefoot_calibration::Light;
use surefoot_io::export::Staged;
use surefoot_io::export::rig::{CalibratedRig, LightFiles};
use surefoot_io::{Result, photometry};

use crate::estimate::Estimate;
use crate::passes::Passes;
use crate::summary::Summary;
use crate::terminal::say;

pub(super) fn write(
    out: &Path,
    passes: &Passes,
    estimate: &Estimate,
    summary: &Summary,
    report: &str,
) -> Result<()> {
    let plan = &passes.plan;
    let tracked = estimate
        .cameras
        .by_topic(plan)
        .filter_map(|(topic, record)| Some((topic, record.light.as_ref()?.light())));
    let painting = estimate.lights.iter().filter_map(|(sensor, light)| Some((plan.topic(*sensor)?, light)));
    // A camera that does both is compared at more points when it paints.
    let by_topic: BTreeMap<&str, &Light> = tracked.chain(painting).collect();

    let mut files = Vec::new();
    let mut lights = BTreeMap::new();
    for (topic, light) in by_topic {
        let folder: String = topic
            .trim_start_matches('/')
            .chars()
            .map(|own| if own.is_ascii_alphanumeric() { own } else { '_' })
            .collect();
        let names = LightFiles {
            response: format!("light/{folder}/pcalib.txt"),
            vignette: format!("light/{folder}/vignette.png"),
        };
        files.push(Staged::write(&out.join(&names.response), |file| {
            photometry::write_response(file, |level| light.irradiance(level))
        })?);
        files.push(Staged::write(&out.join(&names.vignette), |file| {
            photometry::write_vignette(file, light.size(), |pixel| light.log_vignette(pixel))
        })?);
        lights.insert(topic.to_owned(), names);
    }
    let rig = CalibratedRig {
        plan,
        corrected: &passes.corrected,
        estimates: &estimate.calibration.last(),
        lights: &lights,
    };
    let calibration = rig.stage(out, passes.input.config.as_deref())?;
    let flags = ["--config", "--calib"]
        .iter()
        .zip(&calibration)
        .map(|(flag, file)| format!("{flag} {}", file.path().display()));
    let flags = flags.collect::<Vec<_>>().join(" ");
    files.extend(calibration);
    files.push(Staged::write(&out.join("report.html"), |file| file.write_all(report.as_bytes()))?);
    files.push(Staged::write(&out.join("summary.json"), |file| {
        writeln!(file, "{}", serde_json::to_string_pretty(summary)?)
    })?);
    files.into_iter().try_for_each(Staged::commit)?;

    say(format!("{:<12} surefoot run RECORDING {flags} -o DIR", "use it with"));
    say(format!("{:<12} {}", "report", out.join("report.html").display()));
    Ok(())
}
