//! `surefoot label`: shows on photos what the segmenter finds.

use std::collections::BTreeMap;
use std::io::Write;
use std::path::{Path, PathBuf};

use image::{DynamicImage, GrayImage, ImageFormat, Luma, RgbImage};
use rayon::prelude::*;
use surefoot_io::export::Staged;
use surefoot_io::{Error, Result};
use surefoot_mapping::class_colour;
use surefoot_segmenter::{LabelImage, Models};
use surefoot_types::{Class, Detection, ObjectClass, Scene};

use crate::arguments::Label;
use crate::photos::{failed_on, file_name, read_photo};
use crate::results;
use crate::terminal::{Progress, say};

/// A photo's likeliest room is named if it has this score.
const MIN_ROOM_SCORE: f32 = 0.1;
/// What a photo is called whose room is not known, as in a map.
const ANY_ROOM: &str = "room";

pub(crate) fn label(Label { photos, out, segmenter }: &Label) -> Result<()> {
    check_names(photos, out)?;
    results::check_folder(out)?;
    let models = Models::load_for_photos(&segmenter.choice())?;
    let progress = Progress::new("labelling");
    let look = |path: &PathBuf| -> Result<(Scene, [Staged; 2])> {
        progress.advance(1.0 / photos.len() as f64);
        let photo = read_photo(path)?;
        let scene = models.look(&photo).map_err(failed_on(path))?;
        let labels = label_image(&scene, &photo);
        let files = [
            stage(&preview_path(path, out), tinted(photo, &labels).into(), ImageFormat::Jpeg)?,
            stage(&labels_path(path, out), narrowest(labels), ImageFormat::Png)?,
        ];
        Ok((Scene { classes: None, ..scene }, files))
    };
    let (scenes, files): (Vec<_>, Vec<_>) = photos.par_iter().map(look).collect::<Result<_>>()?;
    drop(progress);

    let rooms: BTreeMap<String, &str> =
        photos.iter().map(|path| file_name(path)).zip(scenes.iter().map(room)).collect();
    let rooms = Staged::write(&out.join("rooms.json"), |file| {
        writeln!(file, "{}", serde_json::to_string_pretty(&rooms)?)
    })?;
    files.into_iter().flatten().chain([rooms]).try_for_each(Staged::commit)?;
    for (path, scene) in photos.iter().zip(&scenes) {
        let objects = scene.detections.iter().filter_map(|own| Some(ObjectClass::of(own.guess.label)?.name));
        say(format!(
            "{:<12} {}",
            file_name(path),
            [room(scene)].into_iter().chain(objects).collect::<Vec<_>>().join(", ")
        ));
    }
    say(format!("{:<12} {}", "labels", out.display()));
    Ok(())
}

fn labels_path(photo: &Path, out: &Path) -> PathBuf {
    out.join(file_name(&photo.with_extension("png")))
}

fn preview_path(photo: &Path, out: &Path) -> PathBuf {
    out.join("previews").join(file_name(&photo.with_extension("jpg")))
}

/// Refuses photos whose results would replace each other, or a photo.
fn check_names(photos: &[PathBuf], out: &Path) -> Result<()> {
    let mut known = BTreeMap::new();
    for photo in photos {
        if let Some(other) = known.insert(labels_path(photo, out), photo) {
            let cause = format!("its labels would replace those of {}", other.display());
            return Err(Error::file(photo, cause, "Rename one, or label them into two folders."));
        }
        let is_photo =
            |result: &PathBuf| result.canonicalize().is_ok_and(|own| Some(own) == photo.canonicalize().ok());
        // Beside a photo may lie the labels that it was taught with.
        let beside = photo.with_extension("png").canonicalize().ok();
        if is_photo(&preview_path(photo, out))
            || (beside.is_some() && beside == labels_path(photo, out).canonicalize().ok())
        {
            return Err(Error::file(
                photo,
                "its results would replace it, or the label image beside it",
                "Give -o another folder.",
            ));
        }
    }
    Ok(())
}

fn room(scene: &Scene) -> &str {
    scene.rooms.first().filter(|room| room.score >= MIN_ROOM_SCORE).map_or(ANY_ROOM, |room| &room.name)
}

/// The taught classes, or else the objects. Without depth, an object fills its box, and the smallest box wins.
fn label_image(scene: &Scene, photo: &RgbImage) -> LabelImage {
    let (width, height) = photo.dimensions();
    LabelImage::from_fn(width, height, |x, y| {
        let place = [(x as f32 + 0.5) / width as f32, (y as f32 + 0.5) / height as f32];
        let boxes = scene.detections.iter().filter(|own| own.contains(place));
        let guess = match &scene.classes {
            Some(classes) => Some(classes.at(place)),
            None => boxes.min_by(|a, b| a.area().total_cmp(&b.area())).map(|own: &Detection| own.guess),
        };
        Luma([guess.map_or(0, |guess| guess.label)])
    })
}

/// In eight bits, if the labels fit.
fn narrowest(labels: LabelImage) -> DynamicImage {
    let bytes: Option<Vec<u8>> = labels.iter().map(|label| u8::try_from(*label).ok()).collect();
    let narrow = bytes.and_then(|bytes| GrayImage::from_raw(labels.width(), labels.height(), bytes));
    narrow.map_or_else(|| labels.into(), DynamicImage::from)
}

/// The photo, halfway to each labelled pixel's class colour.
fn tinted(mut photo: RgbImage, labels: &LabelImage) -> RgbImage {
    let classes: Vec<Class> = Class::built_in().collect();
    for (pixel, label) in photo.pixels_mut().zip(labels.iter()).filter(|(_, label)| **label > 0) {
        let colour = class_colour(&classes, *label);
        pixel.0 = [0, 1, 2].map(|channel| pixel[channel].midpoint(colour[channel]));
    }
    photo
}

fn stage(path: &Path, image: DynamicImage, format: ImageFormat) -> Result<Staged> {
    Staged::write(path, |file| image.write_to(file, format).map_err(std::io::Error::other))
}
