//! Finds each input's topic in the graph, and subscribes with the reliability that its publishers offer.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};
use std::time::{Instant, SystemTime, UNIX_EPOCH};

use futures::{FutureExt, Stream, StreamExt};
use r2r::QosProfile;
use r2r::qos::{DurabilityPolicy, ReliabilityPolicy};
use surefoot_io::message::{Encoding, Kind, is_latched};
use surefoot_io::{Message, Standardiser, Topic};
use surefoot_types::Stamp;

use crate::convert::RANGES;
use crate::diagnostics::Board;
use crate::error::Result;
use crate::inbox::locked;
use crate::names::Names;

/// The middleware keeps this many clouds, images or sets of ranges of a topic until the node takes them.
const BULKY_DEPTH: usize = 20;
/// Likewise, packets of events.
const EVENTS_DEPTH: usize = 200;
/// Likewise, small messages: some seconds of an IMU.
const SMALL_DEPTH: usize = 2000;
/// The interface packages that the nodes can read, of those that were installed when they were built.
const BOUND_PACKAGES: &str = env!("IDL_PACKAGE_FILTER");

/// A topic that a node listens to.
pub(crate) struct Input {
    /// What it is called in messages.
    pub(crate) label: &'static str,
    /// Resolved in full.
    pub(crate) name: String,
    /// The type that its topic must have; without one, any of `kinds`.
    pub(crate) type_name: Option<&'static str>,
    pub(crate) kinds: &'static [Kind],
    /// Its silence is a fault.
    pub(crate) is_needed: bool,
    /// Unless this other topic is heard.
    pub(crate) stand_in: Option<String>,
    /// If nobody publishes under its name, the namespace's only topic of its type serves.
    pub(crate) accepts_only_one: bool,
}

impl Input {
    pub(crate) fn optional(label: &'static str, name: String, type_name: &'static str) -> Self {
        Self {
            label,
            name,
            type_name: Some(type_name),
            kinds: &[],
            is_needed: false,
            stand_in: None,
            accepts_only_one: false,
        }
    }

    pub(crate) fn needed(label: &'static str, name: String, kinds: &'static [Kind]) -> Self {
        Self { label, name, type_name: None, kinds, is_needed: true, stand_in: None, accepts_only_one: false }
    }

    fn accepts(&self, topic: &Topic) -> bool {
        self.type_name
            .map_or_else(|| self.kinds.contains(&topic.kind), |type_name| topic.type_name == type_name)
    }
}

/// Makes an input of every topic of some kinds in the namespace.
pub(crate) struct Search {
    label: &'static str,
    kinds: &'static [Kind],
    purpose: Purpose,
    /// Topics that count although they may lie outside the namespace.
    also: Vec<String>,
}

/// Why topics are searched for.
#[derive(PartialEq, Eq)]
pub(crate) enum Purpose {
    /// The silence of any is a fault.
    Needed,
    /// They may be silent or missing.
    Optional,
    /// The plan chooses among them, and needs one. While there is none, the fault names the `usual` topic.
    Candidate { usual: String },
    /// They only matter when there are several IMUs.
    ImuChoice,
}

impl Search {
    pub(crate) fn new(label: &'static str, kinds: &'static [Kind], purpose: Purpose) -> Self {
        Self { label, kinds, purpose, also: Vec::new() }
    }

    pub(crate) fn also<'a>(self, names: impl IntoIterator<Item = &'a str>) -> Self {
        Self { also: names.into_iter().map(str::to_owned).collect(), ..self }
    }
}

/// What the thread that subscribes and the thread that plans tell each other.
#[derive(Default)]
pub(crate) struct Demand {
    /// The topics that the plan reads.
    pub(crate) planned: BTreeSet<String>,
    /// The topics of which the survey has seen enough.
    pub(crate) spare: BTreeSet<String>,
    /// The plan has a choice among topics, and some that bear on it have not been heard yet.
    pub(crate) is_undecided: bool,
}

/// What all of a topic's publishers offer.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Offer {
    is_reliable: bool,
    is_latched: bool,
}

struct Subscription {
    topic: Arc<Topic>,
    offer: Offer,
    stream: Box<dyn Stream<Item = Vec<u8>> + Unpin>,
}

/// An input, and what has become of it.
struct Slot {
    input: Input,
    subscription: Option<Subscription>,
    received: u64,
    last_heard: Option<Instant>,
}

impl Slot {
    fn topic_name(&self) -> &str {
        self.subscription.as_ref().map_or(&self.input.name, |subscription| &subscription.topic.name)
    }

    fn is_subscribed_to(&self, kinds: &[Kind]) -> bool {
        self.subscription.as_ref().is_some_and(|subscription| kinds.contains(&subscription.topic.kind))
    }

    /// Whether a topic is this one, as it is or compressed, or holds it among others.
    fn stands_for(&self, topic: &Topic) -> bool {
        let name = self.topic_name();
        let holds_it = topic.kind == Kind::LowState
            && name.rsplit_once('/').is_some_and(|(whole, _)| whole == topic.name);
        holds_it
            || topic
                .name
                .strip_prefix(name)
                .is_some_and(|rest| ["", "/compressed", "/compressedDepth"].contains(&rest))
    }
}

pub(crate) struct Subscriptions {
    names: Names,
    slots: Vec<Slot>,
    searches: Vec<Search>,
    demand: Arc<Mutex<Demand>>,
    standardiser: Standardiser,
}

impl Subscriptions {
    pub(crate) fn new(node: &r2r::Node) -> Result<Self> {
        Ok(Self {
            names: Names::new(node)?,
            slots: Vec::new(),
            searches: Vec::new(),
            demand: Arc::default(),
            standardiser: Standardiser::default(),
        })
    }

    /// A name within the node's namespace, after its remaps.
    pub(crate) fn resolve(&self, name: &str) -> String {
        self.names.resolve(name)
    }

    pub(crate) fn is_remapped(&self, name: &str) -> bool {
        self.names.is_remapped(name)
    }

    pub(crate) fn demand(&self) -> Arc<Mutex<Demand>> {
        self.demand.clone()
    }

    pub(crate) fn add(&mut self, input: Input) {
        if self.slots.iter().all(|slot| slot.input.name != input.name) {
            self.slots.push(Slot { input, subscription: None, received: 0, last_heard: None });
        }
    }

    /// Listens to a camera, and to the `camera_info` beside it.
    pub(crate) fn add_with_camera_info(&mut self, input: Input) {
        self.add(camera_info_beside(&input.name));
        self.add(input);
    }

    pub(crate) fn search(&mut self, search: Search) {
        self.searches.push(search);
    }

    /// Follows the graph and the plan: subscribes where publishers have appeared or changed, and drops spare topics.
    pub(crate) fn discover(&mut self, node: &mut r2r::Node, board: &Board) {
        let graph = topics_in_graph(node);
        for input in self.found_by_searches(&graph) {
            self.add(input);
        }
        let spare = locked(&self.demand).spare.clone();
        let mut taken: BTreeSet<String> =
            self.slots.iter().flat_map(|slot| &slot.subscription).map(|own| own.topic.name.clone()).collect();
        for slot in &mut self.slots {
            if spare.contains(slot.topic_name()) {
                slot.input.name = slot.topic_name().to_owned();
                slot.subscription = None;
            } else if let Some((topic, offer)) = publishers_for(slot, &graph, &self.names, node)
                && slot
                    .subscription
                    .as_ref()
                    .map_or_else(|| taken.insert(topic.name.clone()), |known| known.offer != offer)
            {
                match subscribe(node, topic.clone(), offer) {
                    Ok(subscription) => slot.subscription = Some(subscription),
                    Err(cause) => board.set_fault("subscription", Some(refusal(&topic, &cause))),
                }
            }
        }
        locked(&self.demand).is_undecided = self.is_undecided();
    }

    /// The messages that have come in, in their standard forms.
    pub(crate) fn take(&mut self, board: &Board) -> Vec<Message> {
        let mut messages = Vec::new();
        let received =
            Stamp(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as i64);
        for slot in &mut self.slots {
            let Some(subscription) = &mut slot.subscription else { continue };
            while let Some(Some(data)) = subscription.stream.next().now_or_never() {
                slot.received += 1;
                slot.last_heard = Some(Instant::now());
                messages.extend(self.standardiser.push(Message {
                    topic: subscription.topic.clone(),
                    received,
                    data,
                }));
            }
        }
        self.standardiser.take_warnings().iter().for_each(|warning| board.warn(warning));
        messages
    }

    /// How many messages have come on each topic that is or was subscribed to.
    pub(crate) fn received(&self) -> impl Iterator<Item = (&str, u64)> {
        let known = self.slots.iter().filter(|slot| slot.subscription.is_some() || slot.received > 0);
        known.map(|slot| (slot.topic_name(), slot.received))
    }

    /// A phrase for each input that is needed and silent, by the time when it was last heard.
    pub(crate) fn silent(&self, is_silent: impl Fn(Option<Instant>) -> bool) -> Vec<String> {
        let demand = locked(&self.demand);
        let phrase = |label: &str, name: &str| format!("the {label} is silent on {name}");
        let slots = || self.slots.iter().filter(|slot| !demand.spare.contains(slot.topic_name()));
        let is_replaced = |slot: &Slot| {
            slots().any(|other| {
                slot.input.stand_in.as_deref() == Some(other.topic_name())
                    && !is_silent(self.last_heard(other))
            })
        };
        let needed = slots()
            .filter(|slot| slot.input.is_needed && is_silent(self.last_heard(slot)) && !is_replaced(slot));
        let mut phrases: Vec<String> =
            needed.map(|slot| phrase(slot.input.label, slot.topic_name())).collect();
        for search in &self.searches {
            let Purpose::Candidate { usual } = &search.purpose else { continue };
            let candidates = || slots().filter(|slot| slot.is_subscribed_to(search.kinds));
            let planned: Vec<&Slot> =
                candidates().filter(|slot| demand.planned.contains(slot.topic_name())).collect();
            if planned.is_empty() && is_silent(candidates().filter_map(|slot| slot.last_heard).max()) {
                phrases.push(phrase(search.label, candidates().next().map_or(usual, Slot::topic_name)));
            }
            let silent = planned.into_iter().filter(|slot| is_silent(slot.last_heard));
            phrases.extend(silent.map(|slot| phrase(search.label, slot.topic_name())));
        }
        phrases
    }

    /// An input without a topic of its own may be served by a `LowState` that another one has subscribed to.
    fn last_heard(&self, slot: &Slot) -> Option<Instant> {
        let low_states = self.slots.iter().filter(|other| other.is_subscribed_to(&[Kind::LowState]));
        let shared = low_states.filter(|_| slot.input.kinds.contains(&Kind::LowState));
        slot.last_heard.or_else(|| shared.filter_map(|other| other.last_heard).max())
    }

    fn found_by_searches(&self, graph: &[Arc<Topic>]) -> Vec<Input> {
        // Where a driver offers both, the raw images serve: a subscriber would have it compress them all.
        let has_raw_form = |topic: &Topic| {
            let is_raw_form = |raw: &Arc<Topic>| {
                raw.kind == Kind::Image
                    && topic.name.strip_prefix(&raw.name).is_some_and(|rest| rest.starts_with("/compressed"))
            };
            graph.iter().any(is_raw_form)
        };
        let has_several_imus =
            self.slots.iter().filter(|slot| slot.input.kinds.contains(&Kind::Imu)).count() > 1;
        let mut found = Vec::new();
        for search in
            self.searches.iter().filter(|search| search.purpose != Purpose::ImuChoice || has_several_imus)
        {
            let is_match = |topic: &&Arc<Topic>| {
                search.kinds.contains(&topic.kind)
                    && (self.names.is_driver_topic(&topic.name) || search.also.contains(&topic.name))
                    && !has_raw_form(topic)
                    && !self.slots.iter().any(|slot| slot.stands_for(topic))
            };
            for topic in graph.iter().filter(is_match) {
                let is_camera = matches!(topic.kind, Kind::Image | Kind::CompressedImage | Kind::Events);
                if is_camera && search.purpose != Purpose::ImuChoice {
                    found.push(camera_info_beside(&topic.name));
                }
                let input = Input::needed(search.label, topic.name.clone(), search.kinds);
                found.push(Input { is_needed: search.purpose == Purpose::Needed, ..input });
            }
        }
        found
    }

    fn is_undecided(&self) -> bool {
        let has_choice = |search: &Search| {
            matches!(search.purpose, Purpose::Candidate { .. })
                && self.slots.iter().filter(|slot| slot.input.kinds == search.kinds).count() > 1
        };
        let is_unheard = |slot: &Slot| {
            slot.received == 0 && self.searches.iter().any(|search| slot.is_subscribed_to(search.kinds))
        };
        self.searches.iter().any(has_choice) && self.slots.iter().any(is_unheard)
    }
}

fn camera_info_beside(topic: &str) -> Input {
    let image = topic.trim_end_matches("Depth").trim_end_matches("/compressed");
    let camera = image.rsplit_once('/').map_or("", |(camera, _)| camera);
    Input::optional("camera_info", format!("{camera}/camera_info"), "sensor_msgs/CameraInfo")
}

/// Why a topic cannot be subscribed to, and the cure.
fn refusal(topic: &Topic, cause: &r2r::Error) -> String {
    let Topic { name, type_name, .. } = topic;
    let package = type_name.split('/').next().unwrap_or_default();
    match cause {
        r2r::Error::InvalidMessageType { .. } if BOUND_PACKAGES.split(';').any(|bound| bound == package) => {
            format!(
                "{name}: this build cannot read {type_name}. Install `{package}`, source it, and build Surefoot again"
            )
        }
        r2r::Error::InvalidMessageType { .. } => format!(
            "{name}: this build cannot read {type_name}. Install `{package}`, source it, add it to \
             IDL_PACKAGE_FILTER in .cargo/config.toml, and build Surefoot again"
        ),
        _ => format!("{name}: it cannot be subscribed to: {cause}"),
    }
}

/// In order of name.
fn topics_in_graph(node: &r2r::Node) -> Vec<Arc<Topic>> {
    let topic = |(name, types): (String, Vec<String>)| Some(Topic::new(&name, types.first()?, Encoding::Cdr));
    let mut graph: Vec<_> =
        node.get_topic_names_and_types().unwrap_or_default().into_iter().filter_map(topic).collect();
    graph.sort_by(|a, b| a.name.cmp(&b.name));
    graph
}

/// The topic that serves an input, if it has a publisher.
fn publishers_for(
    slot: &Slot,
    graph: &[Arc<Topic>],
    names: &Names,
    node: &r2r::Node,
) -> Option<(Arc<Topic>, Offer)> {
    let with_offer = |topic: &Arc<Topic>| Some((topic.clone(), offer(node, topic)?));
    let of_its_type = || graph.iter().filter(|topic| slot.input.accepts(topic));
    let named = of_its_type().filter(|topic| slot.stands_for(topic)).find_map(with_offer);
    if named.is_some() || !slot.input.accepts_only_one || slot.subscription.is_some() {
        return named;
    }
    // A robot publishes several `LowState`s, among which the plan chooses.
    let is_other = |topic: &&Arc<Topic>| names.is_driver_topic(&topic.name) && topic.kind != Kind::LowState;
    let mut others = of_its_type().filter(is_other).filter_map(with_offer);
    others.next().filter(|_| others.next().is_none())
}

/// None without a publisher.
fn offer(node: &r2r::Node, topic: &Topic) -> Option<Offer> {
    let publishers =
        node.get_publishers_info_by_topic(&topic.name, false).ok().filter(|found| !found.is_empty())?;
    let all =
        |holds: fn(&QosProfile) -> bool| publishers.iter().all(|publisher| holds(&publisher.qos_profile));
    Some(Offer {
        is_reliable: all(|qos| qos.reliability == ReliabilityPolicy::Reliable),
        is_latched: is_latched(&topic.name) && all(|qos| qos.durability == DurabilityPolicy::TransientLocal),
    })
}

fn subscribe(node: &mut r2r::Node, topic: Arc<Topic>, offer: Offer) -> r2r::Result<Subscription> {
    let depth = match topic.kind {
        kind if kind.is_bulky() || topic.type_name == RANGES => BULKY_DEPTH,
        Kind::Events => EVENTS_DEPTH,
        _ => SMALL_DEPTH,
    };
    let qos = QosProfile::default().keep_last(depth);
    let qos = if offer.is_reliable { qos } else { qos.best_effort() };
    let qos = if offer.is_latched { qos.transient_local() } else { qos };
    let stream = Box::new(node.subscribe_raw(&topic.name, &topic.type_name.replace('/', "/msg/"), qos)?);
    Ok(Subscription { topic, offer, stream })
}
