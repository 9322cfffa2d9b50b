//! When a node plans: once its survey has lasted long enough, and again for drivers that start later.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use surefoot_io::message::Kind;
use surefoot_io::{Message, Plan, Role, Settings, Survey, TopicSurvey, is_spare, may_use};
use surefoot_types::{SensorKind, Stamp};

use crate::diagnostics::Board;
use crate::inbox::locked;
use crate::subscriptions::Demand;

/// The first plan is tried after this much sensor time, in s.
const MIN_SURVEY: f64 = 0.3;
/// Until this much has passed, a plan that seems to lack a part is put off, in s.
const MAX_SURVEY: f64 = 2.0;
/// Between two tries for the first plan, in s.
const RETRY_PERIOD: f64 = 0.2;
/// Between two revisions, in s.
const REVISION_PERIOD: f64 = 1.0;
/// So many messages of a small topic may tell the survey something new.
const TELLING_MESSAGES: u64 = 25;
/// No more warnings are logged, since one that holds a changing number would never end.
const MAX_WARNINGS: usize = 100;

pub(crate) struct Planning {
    settings: Settings,
    survey: Survey,
    /// The seconds that had been surveyed at the last try for the first plan.
    tried_after: f64,
    revised_at: Stamp,
    /// Something has come since the last revision that may change the plan.
    has_news: bool,
    warned: BTreeSet<String>,
    demand: Arc<Mutex<Demand>>,
    board: Board,
}

impl Planning {
    pub(crate) fn new(settings: Settings, demand: Arc<Mutex<Demand>>, board: Board) -> Self {
        Self {
            settings,
            survey: Survey::new("the topics so far".to_owned()),
            tried_after: f64::NEG_INFINITY,
            revised_at: Stamp(i64::MIN),
            has_news: false,
            warned: BTreeSet::new(),
            demand,
            board,
        }
    }

    pub(crate) fn survey(&self) -> &Survey {
        &self.survey
    }

    /// Surveys a message. Returns whether the node might read its topic.
    pub(crate) fn observe(&mut self, message: &Message, plan: Option<&Plan>) -> bool {
        let Message { topic, .. } = message;
        let is_planned = plan.is_some_and(|plan| plan.reads(&topic.name));
        // Other nodes' messages say nothing of the rig, and events are too costly to decode twice.
        if topic.kind == Kind::Other || (is_planned && topic.kind == Kind::Events) {
            return true;
        }
        self.survey.observe(message);
        let Some(entry) = self.survey.topic(&topic.name) else { return false };
        if !is_planned {
            let is_candidate = topic.kind.is_bulky() || matches!(topic.kind, Kind::Imu | Kind::Events);
            self.has_news |= is_candidate || entry.count <= TELLING_MESSAGES;
            if is_spare(entry, &self.settings, None) {
                locked(&self.demand).spare.insert(topic.name.clone());
            }
        }
        may_use(entry, &self.settings)
    }

    /// Of the node's own sensors, the one that has been surveyed for longest.
    pub(crate) fn longest_surveyed(&self) -> Option<&TopicSurvey> {
        let sensors =
            self.survey.topics().filter(|entry| entry.is_sensor() && may_use(entry, &self.settings));
        sensors.max_by(|a, b| a.duration().total_cmp(&b.duration()))
    }

    /// The first plan, if it is time for it.
    pub(crate) fn first_plan(&mut self) -> Option<Plan> {
        let reads_nothing = !Settings::CHOICES.into_iter().any(|kind| self.settings.reads(kind));
        let surveyed = match self.longest_surveyed() {
            Some(entry) => entry.duration().abs(),
            None if self.settings.role == Role::Backend && reads_nothing => f64::INFINITY,
            None => return None,
        };
        if surveyed < MIN_SURVEY || (surveyed - self.tried_after).abs() < RETRY_PERIOD {
            return None;
        }
        self.tried_after = surveyed;
        let may_wait = surveyed < MAX_SURVEY;
        match Plan::new(&self.survey, &self.settings) {
            Ok(plan) if may_wait && self.seems_premature(&plan) => None,
            Ok(plan) => {
                self.board.set_fault("plan", None);
                self.tell(&plan, &Plan::default());
                self.update_demand(&plan);
                Some(plan)
            }
            Err(_) if may_wait => None,
            Err(error) => {
                self.board.set_fault("plan", Some(error.to_string()));
                None
            }
        }
    }

    /// Plans again, if it is time for that. Returns whether the stage has to follow a change.
    pub(crate) fn revise(&mut self, plan: &mut Plan, now: Stamp) -> bool {
        let is_due = now.since(self.revised_at).abs() > REVISION_PERIOD;
        if !is_due || !(self.has_news || plan.remarks.is_incomplete) {
            return false;
        }
        self.revised_at = now;
        self.has_news = false;
        let mut has_changed = false;
        match plan.revised(&self.survey, &self.settings) {
            Ok(revised) => {
                self.tell(&revised, plan);
                has_changed = revised.all_topics().any(|topic| !plan.reads(topic))
                    || revised.rig.mapping.dense_stereo != plan.rig.mapping.dense_stereo;
                if has_changed {
                    *plan = revised;
                } else {
                    plan.remarks = revised.remarks;
                }
            }
            Err(error) => self.warn_once(&format!("not used: {error}")),
        }
        self.update_demand(plan);
        has_changed
    }

    /// `/tf_static`, a camera or one of the candidates for a choice may be a moment late.
    fn seems_premature(&self, plan: &Plan) -> bool {
        let lacks_base_link = plan.rig.has(SensorKind::Imu) && plan.base_frame != "base_link";
        plan.remarks.is_incomplete || lacks_base_link || locked(&self.demand).is_undecided
    }

    /// Logs what a plan adds to an earlier one.
    fn tell(&mut self, plan: &Plan, earlier: &Plan) {
        for (subject, text) in &plan.remarks.conclusions {
            let is_new_subject = earlier.remarks.conclusions.iter().all(|(known, _)| known != subject);
            let has_new_topic =
                plan.all_topics().any(|topic| !earlier.reads(topic) && text.starts_with(topic));
            if is_new_subject || has_new_topic {
                self.board.info(&format!("{subject}: {text}"));
            }
        }
        plan.remarks.warnings.iter().for_each(|warning| self.warn_once(warning));
    }

    fn warn_once(&mut self, warning: &str) {
        if self.warned.len() < MAX_WARNINGS && self.warned.insert(warning.to_owned()) {
            self.board.warn(warning);
        }
    }

    fn update_demand(&self, plan: &Plan) {
        let demand = &mut *locked(&self.demand);
        let origins = plan
            .all_topics()
            .filter_map(|name| self.survey.topic(name))
            .flat_map(|entry| &entry.topic.origins);
        demand.planned = plan.all_topics().map(str::to_owned).chain(origins.cloned()).collect();
        let spare = self.survey.topics().filter(|entry| is_spare(entry, &self.settings, Some(plan)));
        demand.spare.extend(spare.map(|entry| entry.topic.name.clone()));
        demand.spare.retain(|topic| !demand.planned.contains(topic));
    }
}
