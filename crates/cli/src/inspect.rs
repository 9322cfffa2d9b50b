//! `surefoot inspect`.

use surefoot_io::{Plan, Recording, Result, Survey, TopicSurvey};

use crate::arguments::Input;
use crate::terminal::{self, Progress, say};

/// A gap of fewer of a topic's periods is not worth a warning.
const MIN_SILENT_PERIODS: f64 = 5.0;

/// A recording that opens is inspected, even if nothing can be estimated from it.
pub(crate) fn inspect(input: &Input) -> Result<()> {
    let settings = input.settings()?;
    let mut recording = Recording::open(&input.recordings)?;
    let mut survey = Survey::new(input.name());
    let progress = Progress::new("reading");
    while let Some(message) = recording.next() {
        survey.observe(&message);
        progress.set(recording.progress());
    }
    drop(progress);

    let heading =
        ["topic", "type", "messages", "rate Hz", "longest gap s", "first stamp s", "arrives after s"];
    print_table(std::iter::once(heading.map(str::to_owned)).chain(survey.topics().map(row)).collect());
    say("");
    survey
        .topics()
        .filter(|entry| entry.events > 0)
        .for_each(|entry| say(format!("{}: {} events", entry.topic.name, entry.events)));
    let mut warnings = recording.warnings().to_vec();
    warnings.extend(survey.topics().flat_map(faults));
    match Plan::new(&survey, &settings) {
        Ok(plan) => {
            terminal::conclusions(&plan.remarks);
            warnings.extend(plan.remarks.warnings);
        }
        Err(reason) => say(format!("cannot run: {reason}")),
    }
    warnings.iter().for_each(|warning| say(format!("warning: {warning}")));
    Ok(())
}

fn row(entry: &TopicSurvey) -> [String; 7] {
    let number = |value: Option<f64>, decimals: usize| {
        value.map_or("-".to_owned(), |value| format!("{value:.decimals$}"))
    };
    [
        entry.topic.name.clone(),
        entry.topic.type_name.clone(),
        entry.count.to_string(),
        number(entry.rate(), 1),
        number(entry.rate().map(|_| entry.longest_gap), 3),
        number(Some(entry.first_stamp.seconds()), 3),
        number(entry.delay(), 3),
    ]
}

fn faults(entry: &TopicSurvey) -> impl Iterator<Item = String> {
    let name = &entry.topic.name;
    let is_sensor = entry.is_sensor();
    let has_gap = is_sensor && entry.rate().is_some_and(|rate| entry.longest_gap * rate > MIN_SILENT_PERIODS);
    let gap = has_gap.then(|| format!("{name}: silent for {:.3} s", entry.longest_gap));
    let order = (is_sensor && entry.out_of_order > 0)
        .then(|| format!("{name}: {} stamps repeat or go back", entry.out_of_order));
    let malformed =
        entry.malformed.as_ref().map(|cause| format!("{name}: a message cannot be read: {cause}"));
    [gap, order, malformed].into_iter().flatten()
}

/// Two columns of names, then numbers.
fn print_table(rows: Vec<[String; 7]>) {
    let widths: [usize; 7] =
        std::array::from_fn(|i| rows.iter().map(|row| row[i].chars().count()).max().unwrap_or(0).min(80));
    for row in rows {
        let cell = |(i, (text, width)): (usize, (&String, usize))| {
            if i < 2 { format!("{text:<width$}") } else { format!("{text:>width$}") }
        };
        say(row.iter().zip(widths).enumerate().map(cell).collect::<Vec<_>>().join("  "));
    }
}
