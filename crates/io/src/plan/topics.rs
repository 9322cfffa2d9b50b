//! What topics' names say, and the choice among topics that could be the same sensor.

use crate::message::{Kind, absolute};
use crate::{Error, Result, TopicSurvey};

pub(super) const CLOUDS: &[Kind] = &[Kind::PointCloud, Kind::Livox];
pub(super) const IMAGES: &[Kind] = &[Kind::Image, Kind::CompressedImage];

/// A name without its last part.
pub(super) fn namespace(name: &str) -> &str {
    name.rsplit_once('/').map_or("", |(namespace, _)| namespace)
}

/// A camera's topic without the transport's ending, such as `/cam0/image_raw` for its `/compressed`.
pub(super) fn image_name(entry: &TopicSurvey) -> &str {
    entry.topic.name.trim_end_matches("/compressedDepth").trim_end_matches("/compressed")
}

/// Whether one of our own nodes published it. A recording made while they ran holds their outputs too.
pub(super) fn is_ours(entry: &TopicSurvey) -> bool {
    entry.topic.name.contains("/surefoot/")
}

/// The topics' names, for a message.
pub(super) fn names<'a>(entries: impl IntoIterator<Item = &'a TopicSurvey>) -> String {
    entries.into_iter().map(|entry| entry.topic.name.as_str()).collect::<Vec<_>>().join(", ")
}

/// The candidate that the user has named in `setting`.
pub(super) fn named<'a>(
    candidates: &[&'a TopicSurvey],
    name: &str,
    setting: &str,
) -> Result<&'a TopicSurvey> {
    let name = absolute(name);
    let is_named = |entry: &&TopicSurvey| entry.topic.name == name || entry.topic.origins.contains(&name);
    candidates.iter().copied().find(is_named).ok_or_else(|| {
        let cure = if candidates.is_empty() {
            "Remove the setting, or give the recording that has the topic.".to_owned()
        } else {
            format!("Set it to one of: {}.", names(candidates.iter().copied()))
        };
        Error::input(format!("`{setting}`"), format!("the recording has no such sensor on {name}"), cure)
    })
}

/// The candidate that `setting` names, else the only one, else none. Several are an error.
pub(super) fn choose<'a>(
    candidates: &[&'a TopicSurvey],
    name: Option<&str>,
    setting: &str,
) -> Result<Option<&'a TopicSurvey>> {
    match (name, candidates) {
        (Some(name), _) => named(candidates, name, setting).map(Some),
        (None, [] | [_]) => Ok(candidates.first().copied()),
        (None, _) => Err(ambiguous(candidates, setting)),
    }
}

/// Unitree's robots publish their state again at a low rate. Of the topics that come from those, the fastest stays.
pub(super) fn keep_fastest_of_low_states(candidates: &mut Vec<&TopicSurvey>) {
    let is_part = |entry: &TopicSurvey| entry.topic.origins.len() == 1;
    let parts = candidates.iter().filter(|entry| is_part(entry));
    let fastest = parts.max_by_key(|entry| entry.count).map(|entry| entry.topic.clone());
    candidates.retain(|entry| !is_part(entry) || Some(&entry.topic) == fastest.as_ref());
}

pub(super) fn ambiguous(candidates: &[&TopicSurvey], setting: &str) -> Error {
    Error::input(
        names(candidates.iter().copied()),
        "more than one topic could be this sensor",
        format!("Choose one with `{setting}` in a rig file, and pass that with --config."),
    )
}
