//! `surefoot teach`: learns the user's classes and rooms from a folder of photos.

use std::path::{Path, PathBuf};

use image::imageops::{FilterType, resize};
use rayon::prelude::*;
use surefoot_io::export::Staged;
use surefoot_io::{Error, Result};
use surefoot_networks::{Dinov2, Features, Hub};
use surefoot_segmenter::{LabelImage, Lesson, PatchClassifier, RoomPrototypes};
use surefoot_types::RoomScore;

use crate::arguments::Teach;
use crate::photos::{ending, entries, failed_on, file_name, is_photo, read_labels, read_photo};
use crate::terminal::{self, Progress, say};

/// More labelled photos would take over 1 GiB.
const MAX_LABELLED_PHOTOS: usize = 1000;
/// Labels are kept at this many pixels each way, which is finer than the network sees.
const LABEL_SIDE: u32 = 448;
/// A label image's shape may differ from its photo's by this share.
const SHAPE_TOLERANCE: f64 = 0.03;
const LAYOUT: &str = "Put photos into rooms/NAME/, or as X.jpg with a label image X.png into segments/.";

/// A photo with its label image.
struct Labelled {
    photo: PathBuf,
    labels: LabelImage,
}

pub(crate) fn teach(Teach { examples, out, models }: &Teach) -> Result<()> {
    let rooms = rooms_in(&examples.join("rooms"))?;
    let labelled = labelled_in(&examples.join("segments"))?;
    let count = labelled.len() + rooms.iter().map(|(_, photos)| photos.len()).sum::<usize>();
    if count == 0 {
        return Err(Error::file(examples, "there are no examples here", LAYOUT));
    }
    if out.is_dir() || Staged::write(out, |_| Ok(())).is_err() {
        return Err(Error::file(
            out,
            "cannot write a file there",
            "Give -o a file in a folder that you may write to.",
        ));
    }

    let network = Dinov2::load(&Hub::new(models.as_deref()))?;
    let progress = Progress::new("learning");
    let features = |photo: &PathBuf| -> Result<Features> {
        progress.advance(1.0 / count as f64);
        network.features(&read_photo(photo)?).map_err(failed_on(photo))
    };
    let class_tokens = |(name, photos): (String, Vec<PathBuf>)| {
        let tokens = photos.par_iter().map(|photo| Ok(features(photo)?.whole));
        Ok((name, tokens.collect::<Result<_>>()?))
    };
    let rooms = RoomPrototypes::learn(rooms.into_iter().map(class_tokens).collect::<Result<_>>()?);
    let labelled = labelled.into_par_iter().map(|own| Ok((features(&own.photo)?, own.labels)));
    let classes = PatchClassifier::learn(&labelled.collect::<Result<Vec<_>>>()?);
    drop(progress);

    let lesson = Lesson { classes, rooms };
    lesson.write(out)?;
    let labels = lesson.classes.iter().flat_map(PatchClassifier::labels).map(|label| label.to_string());
    let names = lesson.rooms.iter().flat_map(RoomPrototypes::names).map(str::to_owned);
    for (subject, list) in [("labels", labels.collect::<Vec<_>>()), ("rooms", names.collect())] {
        say(format!("{subject:<12} {}", if list.is_empty() { "none".to_owned() } else { list.join(", ") }));
    }
    say(format!("{:<12} {}, from {count} photos", "lesson", out.display()));
    Ok(())
}

/// Each room's name and photos.
fn rooms_in(folder: &Path) -> Result<Vec<(String, Vec<PathBuf>)>> {
    let mut rooms = Vec::new();
    for path in entries(folder)? {
        let name = file_name(&path);
        let mut photos = if path.is_dir() { entries(&path)? } else { Vec::new() };
        photos.retain(|photo| is_photo(photo));
        if photos.is_empty() {
            terminal::complain(
                "warning",
                format!("{}: not used, since it is no folder of photos", path.display()),
            );
        } else if RoomScore::is_sound_name(&name) {
            rooms.push((name, photos));
        } else {
            let cure = format!("Name it in 1 to {} characters.", RoomScore::MAX_NAME);
            return Err(Error::file(&path, "this is no name for a room", cure));
        }
    }
    Ok(rooms)
}

fn labelled_in(folder: &Path) -> Result<Vec<Labelled>> {
    let (labels, photos): (Vec<_>, Vec<_>) =
        entries(folder)?.into_iter().filter(|path| is_photo(path)).partition(|path| ending(path) == "png");
    if photos.len() > MAX_LABELLED_PHOTOS {
        let cure = format!("Keep at most {MAX_LABELLED_PHOTOS}; some dozens are enough.");
        return Err(Error::file(folder, format!("{} photos are too many", photos.len()), cure));
    }
    let partner = |own: &Path, others: &[PathBuf], lacking: &str| {
        let found = others.iter().find(|other| other.file_stem() == own.file_stem());
        found.cloned().ok_or_else(|| Error::file(own, format!("it has no {lacking} beside it"), LAYOUT))
    };
    labels.iter().try_for_each(|own| partner(own, &photos, "JPEG photo").map(drop))?;
    let pair = |photo: &PathBuf| labelled(photo, &partner(photo, &labels, "label image")?);
    let all: Vec<Labelled> = photos.iter().map(pair).collect::<Result<_>>()?;
    if !all.is_empty() && all.iter().all(|own| own.labels.iter().all(|label| *label == 0)) {
        return Err(Error::file(
            folder,
            "no pixel is labelled",
            "Paint each class with its label; 0 is unlabelled.",
        ));
    }
    Ok(all)
}

fn labelled(photo: &Path, label_image: &Path) -> Result<Labelled> {
    let labels = read_labels(label_image)?;
    let (width, height) = read_photo(photo)?.dimensions();
    let stretch =
        f64::from(labels.width()) / f64::from(width) * f64::from(height) / f64::from(labels.height());
    if (stretch - 1.0).abs() > SHAPE_TOLERANCE {
        let cause =
            format!("it is {} x {}, but its photo is {width} x {height}", labels.width(), labels.height());
        return Err(Error::file(label_image, cause, "Give it the photo's shape."));
    }
    Ok(Labelled {
        photo: photo.to_owned(),
        labels: resize(&labels, LABEL_SIDE, LABEL_SIDE, FilterType::Nearest),
    })
}
