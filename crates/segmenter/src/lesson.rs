//! What `surefoot teach` has learnt, and its file.

use std::io::Read;
use std::path::Path;

use serde::{Deserialize, Serialize};
use surefoot_io::export::write_whole;
use surefoot_io::{Error, Result};
use surefoot_networks::Dinov2;

use crate::classifier::PatchClassifier;
use crate::prototypes::RoomPrototypes;

const FORMAT: &str = "surefoot-lesson";
const VERSION: u64 = 1;
/// No lesson is larger, in bytes.
const MAX_BYTES: u64 = 64 << 20;

/// The user's own classes and rooms, in terms of DINOv2's features.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Lesson {
    /// None if none were taught.
    pub classes: Option<PatchClassifier>,
    /// Likewise.
    pub rooms: Option<RoomPrototypes>,
}

/// The file, as JSON. **Its fields, and those of the lesson's parts, are frozen:** users keep their lessons.
#[derive(Serialize, Deserialize)]
struct LessonFile {
    format: String,
    version: u64,
    /// Whose features it is in terms of.
    model: String,
    #[serde(flatten)]
    lesson: Lesson,
}

impl Lesson {
    /// Reads and checks its file.
    pub fn read(path: &Path) -> Result<Self> {
        let refuse = |cause: &dyn std::fmt::Display| {
            Error::file(path, cause, "Give the file that `surefoot teach` wrote.")
        };
        let damaged =
            |cause: &dyn std::fmt::Display| refuse(&format!("this is no lesson, or a damaged one: {cause}"));
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(MAX_BYTES).read_to_end(&mut bytes))
            .map_err(|cause| refuse(&format!("cannot read: {cause}")))?;
        let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        let value: serde_json::Value = serde_json::from_slice(text).map_err(|cause| damaged(&cause))?;
        if let Some(version) =
            value["version"].as_u64().filter(|own| *own > VERSION && value["format"] == FORMAT)
        {
            let cause =
                format!("the lesson has the format {version}, which is newer than this release's {VERSION}");
            return Err(Error::file(path, cause, "Update Surefoot."));
        }
        let file = LessonFile::deserialize(value).map_err(|cause| damaged(&cause))?;
        let Self { classes, rooms } = &file.lesson;
        let is_sound = (file.format.as_str(), file.version, file.model.as_str())
            == (FORMAT, VERSION, Dinov2::NAME)
            && (classes.is_some() || rooms.is_some())
            && classes.as_ref().is_none_or(PatchClassifier::is_sound)
            && rooms.as_ref().is_none_or(RoomPrototypes::is_sound);
        is_sound.then_some(file.lesson).ok_or_else(|| damaged(&"its values are out of range"))
    }

    /// Writes its file, whole or not at all.
    pub fn write(&self, path: &Path) -> Result<()> {
        let file = LessonFile {
            format: FORMAT.to_owned(),
            version: VERSION,
            model: Dinov2::NAME.to_owned(),
            lesson: self.clone(),
        };
        write_whole(path, |out| Ok(serde_json::to_writer(out, &file)?))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Format 1, spelled out, so that no change to the types can go unnoticed.
    fn format_1() -> String {
        let vector = format!("[1.0{}]", ",0.0".repeat(383));
        format!(
            r#"{{"format":"surefoot-lesson","version":1,"model":"facebook/dinov2-small","classes":[{{"label":7,"weights":{vector},"bias":0.5}}],"rooms":{{"rooms":[{{"name":"ward","mean":{vector}}}],"other_cosine":0.25}}}}"#
        )
    }

    #[test]
    fn format_1_opens_and_is_written_again_and_damage_is_named() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("lesson");
        let read = |text: &str| {
            std::fs::write(&path, text).unwrap();
            Lesson::read(&path)
        };
        read(&format_1()).unwrap().write(&path).unwrap();
        assert_eq!(std::fs::read_to_string(&path).unwrap(), format_1());
        for (from, to, cause) in [
            ("\"version\":1", "\"version\":2", "newer"),
            ("[1.0,", "[", "damaged"),
            ("\"label\":7", "\"label\":0", "damaged"),
            ("0.5", "1e30", "damaged"),
            ("small", "large", "damaged"),
            ("0.25}}", "", "damaged"),
        ] {
            let error = read(&format_1().replace(from, to)).unwrap_err().to_string();
            assert!(error.contains(cause) && error.contains("lesson"), "{error}");
        }
    }
}
