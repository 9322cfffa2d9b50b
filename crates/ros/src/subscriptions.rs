//! Finds each input's topic in the graph, and subscribes with the reliability that its publishers offer.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::{Arc, Mutex};
use std::time::{Instant, SystemTime, UNIX_EPOCH};

use futures::{FutureExt, Stream, StreamExt};
use r2r::QosProfile;
use r2r::qos::{DurabilityPolicy, ReliabilityPolicy};
use surefoot_io::message::{Encoding, Kind, is_latched};
use surefoot_io::{Message, Topic};
use surefoot_types::Stamp;

use crate::diagnostics::Board;
use crate::error::Result;

/// Something that a node listens to.
pub(crate) struct Input {
    /// What it is, for the user.
    pub(crate) role: &'static str,
    /// Resolved in full.
    pub(crate) name: String,
    /// If nobody publishes under that name, the namespace's only topic of these kinds serves.
    pub(crate) kinds: &'static [Kind],
    /// Its silence is a fault.
    pub(crate) is_needed: bool,
    /// The type that its topic must have, unless it has kinds.
    pub(crate) type_name: Option<&'static str>,
}

impl Input {
    pub(crate) fn optional(role: &'static str, name: String, type_name: &'static str) -> Self {
        Self { role, name, kinds: &[], is_needed: false, type_name: Some(type_name) }
    }

    fn accepts(&self, topic: &Topic) -> bool {
        self.type_name
            .map_or_else(|| self.kinds.contains(&topic.kind), |type_name| topic.type_name == type_name)
    }
}

pub(crate) struct Subscription {
    pub(crate) topic: Arc<Topic>,
    /// Whether it is reliable, and whether it is latched.
    qos: (bool, bool),
    stream: Box<dyn Stream<Item = Vec<u8>> + Unpin>,
    pub(crate) count: u64,
    pub(crate) last: Option<Instant>,
}

pub(crate) struct Subscriptions {
    namespace: String,
    remaps: BTreeMap<String, String>,
    /// Each with whether another topic may stand in for it.
    pub(crate) inputs: Vec<(Input, bool, Option<Subscription>)>,
    /// Every camera in the namespace is taken.
    pub(crate) finds_cameras: bool,
    /// And every event camera.
    pub(crate) finds_events: bool,
    /// And every force.
    pub(crate) finds_forces: bool,
    /// And every image and cloud, until it turns out to be of no use.
    pub(crate) finds_surroundings: bool,
    pub(crate) useless: Arc<Mutex<BTreeSet<String>>>,
}

impl Subscriptions {
    pub(crate) fn new(node: &r2r::Node) -> Result<Self> {
        let namespace = node.namespace()?.trim_end_matches('/').to_owned();
        let mut subscriptions = Self {
            namespace,
            remaps: BTreeMap::new(),
            inputs: Vec::new(),
            finds_cameras: false,
            finds_events: false,
            finds_forces: false,
            finds_surroundings: false,
            useless: Arc::default(),
        };
        // rcl applies the rules itself, but the graph can only be asked about the names that they lead to.
        let arguments = std::env::args().collect::<Vec<_>>();
        let own = format!("{}:", node.name()?);
        let rules = arguments
            .windows(2)
            .filter(|pair| pair[0] == "-r" || pair[0] == "--remap")
            .filter_map(|pair| pair[1].split_once(":="));
        for (from, to) in rules.rev() {
            let from = subscriptions.expand(from.trim_start_matches(&own).trim_start_matches("rostopic://"));
            subscriptions.remaps.insert(from, subscriptions.expand(to));
        }
        Ok(subscriptions)
    }

    fn expand(&self, name: &str) -> String {
        if name.starts_with('/') { name.to_owned() } else { format!("{}/{name}", self.namespace) }
    }

    /// A name within the node's namespace, after its remaps.
    pub(crate) fn resolve(&self, name: &str) -> String {
        let name = self.expand(name);
        self.remaps.get(&name).cloned().unwrap_or(name)
    }

    pub(crate) fn is_remapped(&self, name: &str) -> bool {
        self.resolve(name) != self.expand(name)
    }

    /// Listens to a sensor under the name that the user gave, else under `usual` or wherever it is found.
    pub(crate) fn add_sensor(
        &mut self,
        role: &'static str,
        kinds: &'static [Kind],
        given: Option<&str>,
        usual: &str,
    ) {
        let name = self.resolve(given.unwrap_or(usual));
        let may_search = given.is_none() && !self.is_remapped(usual);
        self.inputs.push((Input { role, name, kinds, is_needed: true, type_name: None }, may_search, None));
    }

    pub(crate) fn add(&mut self, input: Input) {
        if self.inputs.iter().all(|(known, ..)| known.name != input.name) {
            self.inputs.push((input, false, None));
        }
    }

    /// Listens to a camera's images, or to their compressed form, and to its `camera_info`.
    pub(crate) fn add_camera(&mut self, name: String, is_needed: bool) {
        self.add_with_lens(Input {
            role: "camera",
            name,
            kinds: &[Kind::Image, Kind::CompressedImage],
            is_needed,
            type_name: None,
        });
    }

    /// Listens to images or clouds for the mapper.
    pub(crate) fn add_surroundings(&mut self, name: String, is_needed: bool) {
        let kinds = &[Kind::Image, Kind::CompressedImage, Kind::PointCloud, Kind::Livox];
        self.add_with_lens(Input { role: "sensor to map with", name, kinds, is_needed, type_name: None });
    }

    fn add_with_lens(&mut self, input: Input) {
        let image = input.name.trim_end_matches("Depth").trim_end_matches("/compressed");
        let info = format!("{}/camera_info", image.rsplit_once('/').map_or("", |(camera, _)| camera));
        self.add(Input::optional("camera_info", info, "sensor_msgs/CameraInfo"));
        self.add(input);
    }

    /// Subscribes to the inputs whose publishers have appeared or changed.
    pub(crate) fn discover(&mut self, node: &mut r2r::Node, board: &Board) {
        let topic =
            |(name, types): (String, Vec<String>)| Some(Topic::new(&name, types.first()?, Encoding::Cdr));
        let mut graph: Vec<Arc<Topic>> = node
            .get_topic_names_and_types()
            .unwrap_or_else(|_| HashMap::new())
            .into_iter()
            .filter_map(topic)
            .collect();
        graph.sort_by(|a, b| a.name.cmp(&b.name));
        let prefix = format!("{}/", self.namespace);
        let is_foreign =
            |topic: &Topic| topic.name.starts_with(&prefix) && !topic.name.contains("/surefoot/");
        let cameras =
            graph.iter().filter(|topic| self.finds_cameras && topic.kind == Kind::Image && is_foreign(topic));
        for name in cameras
            .filter(|topic| !topic.name.contains("depth"))
            .map(|topic| topic.name.clone())
            .collect::<Vec<_>>()
        {
            self.add_camera(name, false);
        }
        let useless = crate::inbox::locked(&self.useless).clone();
        let finds_surroundings = self.finds_surroundings;
        let bulky =
            graph.iter().filter(|topic| finds_surroundings && topic.kind.is_bulky() && is_foreign(topic));
        // Where a driver offers both, the raw images serve, and a subscriber would have it compress them all.
        let has_raw_form = |topic: &Topic| {
            graph.iter().any(|raw| {
                raw.kind == Kind::Image
                    && topic.name.strip_prefix(&raw.name).is_some_and(|rest| rest.starts_with("/compressed"))
            })
        };
        for topic in bulky.filter(|topic| !has_raw_form(topic) && !useless.contains(&topic.name)) {
            self.add_surroundings(topic.name.clone(), false);
        }
        self.inputs.retain(|(input, ..)| !useless.contains(&input.name));
        let finds_events = self.finds_events;
        for topic in
            graph.iter().filter(|topic| finds_events && topic.kind == Kind::Events && is_foreign(topic))
        {
            let role = "event camera";
            let name = topic.name.clone();
            let kinds = &[Kind::Events];
            self.add_with_lens(Input { role, name, kinds, is_needed: true, type_name: None });
        }
        let finds_forces = self.finds_forces;
        for topic in
            graph.iter().filter(|topic| finds_forces && topic.kind == Kind::Wrench && is_foreign(topic))
        {
            self.add(Input::optional("force", topic.name.clone(), "geometry_msgs/WrenchStamped"));
        }
        for (input, may_search, subscription) in &mut self.inputs {
            let offers = |topic: &Arc<Topic>| offered_qos(node, topic).map(|qos| (topic.clone(), qos));
            let wanted = subscription.as_ref().map_or(&input.name, |subscription| &subscription.topic.name);
            let mut named = graph.iter().filter(|topic| {
                input.accepts(topic)
                    && topic.name.strip_prefix(wanted).is_some_and(|rest| ["", "/compressed"].contains(&rest))
            });
            let found = named.find_map(offers).or_else(|| {
                let others = graph.iter().filter(|topic| {
                    *may_search && subscription.is_none() && input.accepts(topic) && is_foreign(topic)
                });
                <[_; 1]>::try_from(others.filter_map(offers).collect::<Vec<_>>()).ok().map(|[only]| only)
            });
            if let Some((topic, qos)) =
                found.filter(|(_, qos)| subscription.as_ref().is_none_or(|known| known.qos != *qos))
            {
                let count = subscription.as_ref().map_or(0, |known| known.count);
                match subscribe(node, &topic, qos) {
                    Ok(stream) => {
                        *subscription = Some(Subscription { topic, qos, stream, count, last: None })
                    }
                    Err(cause) => board.set_fault(
                        "subscription",
                        Some(format!("{}: this build cannot read {}: {cause}", topic.name, topic.type_name)),
                    ),
                }
            }
        }
    }

    /// The messages that have come in.
    pub(crate) fn take(&mut self) -> Vec<Message> {
        let mut messages = Vec::new();
        let received =
            Stamp(SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as i64);
        for subscription in self.inputs.iter_mut().filter_map(|(.., subscription)| subscription.as_mut()) {
            while let Some(Some(data)) = subscription.stream.next().now_or_never() {
                subscription.count = subscription.count + 1;
                subscription.last = Some(Instant::now());
                messages.push(Message { topic: subscription.topic.clone(), received, data });
            }
        }
        messages
    }
}

/// Whether all of a topic's publishers are reliable, and whether it is latched. None without a publisher.
fn offered_qos(node: &r2r::Node, topic: &Topic) -> Option<(bool, bool)> {
    let publishers =
        node.get_publishers_info_by_topic(&topic.name, false).ok().filter(|found| !found.is_empty())?;
    let all =
        |holds: fn(&QosProfile) -> bool| publishers.iter().all(|publisher| holds(&publisher.qos_profile));
    let is_kept = is_latched(&topic.name) && all(|qos| qos.durability == DurabilityPolicy::TransientLocal);
    Some((all(|qos| qos.reliability == ReliabilityPolicy::Reliable), is_kept))
}

fn subscribe(
    node: &mut r2r::Node,
    topic: &Topic,
    (is_reliable, is_kept): (bool, bool),
) -> r2r::Result<Box<dyn Stream<Item = Vec<u8>> + Unpin>> {
    let is_large = topic.kind.is_bulky() || topic.type_name == crate::convert::RANGES;
    let qos = QosProfile::default().keep_last(if is_large {
        20
    } else if topic.kind == Kind::Events {
        200
    } else {
        2000
    });
    let qos = if is_reliable { qos } else { qos.best_effort() };
    let qos = if is_kept { qos.transient_local() } else { qos };
    Ok(Box::new(node.subscribe_raw(&topic.name, &topic.type_name.replace('/', "/msg/"), qos)?))
}
