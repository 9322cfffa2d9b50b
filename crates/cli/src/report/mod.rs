//! report.html: one file that holds its data, styles and scripts.

mod maps;
mod packing;
mod plots;
mod verdict;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use image::codecs::jpeg::JpegEncoder;
use serde_json::json;
use surefoot_geometry::{Pose, quantile};
use surefoot_io::Plan;
use surefoot_stereo::DepthFrame;
use surefoot_types::Image;

use self::packing::packed;
use crate::estimate::{CameraRecord, Estimate, SampleFrame};
use crate::evaluation::Evaluation;
use crate::summary::Summary;

/// More would make the view slow to turn.
const MOST_POSES: usize = 20_000;
/// In percent. The frames only show where the features are.
const JPEG_QUALITY: u8 = 70;

pub(crate) fn render(
    name: &str,
    plan: &Plan,
    summary: &Summary,
    estimate: &Estimate,
    evaluation: Option<&Evaluation>,
    comparison: Option<serde_json::Value>,
) -> String {
    let path: Vec<Pose> = estimate.trajectory.iter().map(|stamped| stamped.pose).collect();
    let data = json!({
        "name": name,
        "verdict": verdict::of(&summary.health, summary.warnings.len()).filter(|_| comparison.is_none()),
        "summary": summary,
        "conclusions": plan.remarks.conclusions,
        "map": estimate.map.as_ref().map(|(map, _)| maps::all(map, &plan.rig.mapping.classes)),
        "path": packed(&positions(&path), MOST_POSES),
        "truth": packed(&positions(evaluation.map_or(&[], |found| &found.trajectory.truth)), MOST_POSES),
        "loops": packed(&estimate.corrected.loops.as_flattened().iter().map(|end| end.cast().into()).collect::<Vec<_>>(), usize::MAX),
        "plots": plots::all(plan, estimate, evaluation),
        "frames": frames(plan, estimate),
        "comparison": comparison,
    });
    let scripts = [
        include_str!("view.js"),
        include_str!("plot.js"),
        include_str!("storeys.js"),
        include_str!("page.js"),
    ]
    .concat();
    include_str!("page.html")
        .replace("/*STYLE*/", include_str!("page.css"))
        .replace("/*SCRIPT*/", &scripts)
        // Last, and without a `<`, so that no name from a recording can become markup.
        .replace("/*DATA*/", &data.to_string().replace('<', "\\u003c"))
}

/// Each camera's sample frame as a JPEG, with its features, and one of dense stereo.
fn frames(plan: &Plan, estimate: &Estimate) -> Vec<serde_json::Value> {
    let frame = |(topic, camera): (&str, &CameraRecord)| {
        let SampleFrame { image, features, .. } = camera.sample.as_ref()?;
        picture(topic, image, json!(features))
    };
    estimate
        .cameras
        .by_topic(plan)
        .filter_map(frame)
        .chain(estimate.depth_sample.as_ref().and_then(depth_picture))
        .collect()
}

/// In grey, which falls with the logarithm of the depth.
fn depth_picture(DepthFrame { ranges, width, depths, .. }: &DepthFrame) -> Option<serde_json::Value> {
    let known = || depths.iter().filter(|depth| depth.is_finite()).map(|depth| f64::from(*depth));
    let near = quantile(known(), 0.01)?;
    let far = quantile(known(), 0.99)?;
    // An unknown depth is NaN, which becomes zero.
    let grey =
        |depth: &f32| (255.0 - 200.0 * (f64::from(*depth) / near).log(far / near).clamp(0.0, 1.0)) as u8;
    let image = Image {
        stamp: ranges.stamp,
        camera: 0,
        width: *width,
        pixels: depths.iter().map(grey).collect(),
        event_share: 0.0,
    };
    picture(
        &format!("Depth from stereo: white is {near:.1} m, dark grey {far:.1} m, black unknown"),
        &image,
        json!([]),
    )
}

/// An image under a title, with marks at some pixels. A mark's third number, if it has one, is its distance in m.
pub(crate) fn picture(title: &str, image: &Image, marks: serde_json::Value) -> Option<serde_json::Value> {
    let mut jpeg = Vec::new();
    let width = image.width as u32;
    let height = (image.pixels.len() / image.width) as u32;
    JpegEncoder::new_with_quality(&mut jpeg, JPEG_QUALITY)
        .encode(&image.pixels, width, height, image::ExtendedColorType::L8)
        .ok()?;
    Some(json!({ "topic": title, "size": [width, height], "jpeg": STANDARD.encode(jpeg), "features": marks }))
}

fn positions(poses: &[Pose]) -> Vec<[f32; 3]> {
    poses.iter().map(|pose| pose.translation.vector.cast().into()).collect()
}
