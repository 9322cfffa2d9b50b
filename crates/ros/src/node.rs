//! What every node shares: parameters, the spin loop, workers, and a clean exit.

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use futures::{FutureExt, StreamExt};
use r2r::{ParameterValue, Publisher, QosProfile, WrappedTypesupport};
use surefoot_io::{Message, Settings, logging};
use surefoot_segmenter::Choice;
use surefoot_types::SensorKind;
use tokio::signal::unix::{SignalKind, signal};

use crate::diagnostics::Board;
use crate::error::{Error, Result};
use crate::inbox::Inbox;
use crate::reporter::Reporter;
use crate::subscriptions::Subscriptions;

/// How often the graph is searched for publishers.
const DISCOVERY_PERIOD: Duration = Duration::from_millis(200);
/// The longest wait for messages, and so for a stop to be noticed.
const SPIN_TIMEOUT: Duration = Duration::from_millis(20);
/// Of the threads that compute, so that the one that publishes poses runs first.
const NICENESS: i32 = 5;

/// A node that is being set up.
pub struct Node {
    pub(crate) ros: r2r::Node,
    pub(crate) subscriptions: Subscriptions,
    pub(crate) board: Board,
    stop: Arc<AtomicBool>,
    workers: Vec<JoinHandle<()>>,
}

/// Runs a node that mostly computes. All its threads, the middleware's too, give way to the backend's poses.
pub fn main_at_low_priority(name: &str, run: fn(&mut Node) -> Result<()>) -> ExitCode {
    give_way();
    main(name, run)
}

/// Runs a node until SIGINT or SIGTERM. The exit status is 2 for bad input, as the command's is.
pub fn main(name: &str, run: fn(&mut Node) -> Result<()>) -> ExitCode {
    let outcome = (|| {
        let ros = r2r::Node::create(r2r::Context::create()?, name, "")?;
        let subscriptions = Subscriptions::new(&ros)?;
        let board = Board::new(ros.logger());
        let mut node = Node { ros, subscriptions, board, stop: Arc::default(), workers: Vec::new() };
        node.start_logging()?;
        node.watch_signals()?;
        run(&mut node)?;
        let failed = node.workers.drain(..).filter_map(|worker| worker.join().err()).count();
        Ok(if failed > 0 { ExitCode::FAILURE } else { ExitCode::SUCCESS })
    })();
    outcome.unwrap_or_else(|error: Error| {
        eprintln!("{name}: {error}");
        ExitCode::from(if matches!(error, Error::Input(surefoot_io::Error::Input { .. })) { 2 } else { 1 })
    })
}

impl Node {
    fn start_logging(&self) -> Result<()> {
        let level = Some(self.text("log", "")).filter(|level| !level.is_empty());
        if let Some(level) = level.as_deref().filter(|level| !logging::LEVELS.contains(level)) {
            let cure = format!("Choose among {}.", logging::LEVELS.join(", "));
            return Err(Error::parameter("log", format!("`{level}` is no level"), &cure));
        }
        Ok(logging::start(level.as_deref())?)
    }

    fn watch_signals(&self) -> Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build()?;
        let stop = self.stop.clone();
        let (mut interrupt, mut terminate) = {
            let _context = runtime.enter();
            (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?)
        };
        std::thread::spawn(move || {
            runtime.block_on(async {
                tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
            });
            stop.store(true, Ordering::Relaxed);
        });
        Ok(())
    }

    pub(crate) fn is_stopping(&self) -> bool {
        self.stop.load(Ordering::Relaxed) || self.workers.iter().any(JoinHandle::is_finished)
    }

    /// A parameter's value as text, whatever type it was given in; a list is joined by commas.
    pub(crate) fn text(&self, name: &str, default: &str) -> String {
        let mut parameters = crate::inbox::locked(&self.ros.params);
        let parameter = parameters
            .entry(name.to_owned())
            .or_insert_with(|| r2r::Parameter::new(ParameterValue::String(default.to_owned())));
        match &parameter.value {
            ParameterValue::String(text) => text.clone(),
            ParameterValue::StringArray(list) => list.join(","),
            ParameterValue::Bool(value) => value.to_string(),
            ParameterValue::Integer(value) => value.to_string(),
            ParameterValue::Double(value) => value.to_string(),
            _ => default.to_owned(),
        }
    }

    pub(crate) fn list(&self, name: &str) -> Vec<String> {
        self.text(name, "")
            .split(',')
            .map(str::trim)
            .filter(|item| !item.is_empty())
            .map(str::to_owned)
            .collect()
    }

    pub(crate) fn value<T: std::str::FromStr<Err: std::fmt::Display>>(
        &self,
        name: &str,
        default: &str,
    ) -> Result<T> {
        let text = self.text(name, default);
        text.parse().map_err(|cause| {
            Error::parameter(name, format!("`{text}`: {cause}"), "docs/ros.md lists the parameters.")
        })
    }

    /// A truth value, spelled in any way that `ros2 launch` takes for one.
    pub(crate) fn flag(&self, name: &str, default: bool) -> Result<bool> {
        let text = self.text(name, &default.to_string());
        match text.to_lowercase().as_str() {
            "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            _ => {
                Err(Error::parameter(name, format!("`{text}` is no truth value"), "Give `true` or `false`."))
            }
        }
    }

    pub(crate) fn path(&self, name: &str) -> Option<PathBuf> {
        Some(self.text(name, "")).filter(|path| !path.is_empty()).map(PathBuf::from)
    }

    /// What the command takes as `--config`, `--calib`, `--urdf`, `--use` and `--threads`.
    pub(crate) fn settings(&self) -> Result<Settings> {
        let sensor = |word: &String| {
            Settings::parse_choice(word)
                .map_err(|cause| Error::parameter("use", format!("`{word}`: {cause}"), "Correct the list."))
        };
        let sensors: Vec<SensorKind> = self.list("use").iter().map(sensor).collect::<Result<_>>()?;
        let calibrations: Vec<PathBuf> = self.list("calib").into_iter().map(PathBuf::from).collect();
        let threads = usize::from(self.value::<std::num::NonZeroU8>("threads", "1")?.get());
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads)
            .start_handler(|_| give_way())
            .build_global()
            .map_err(std::io::Error::other)?;
        Ok(Settings::read(
            self.path("config").as_deref(),
            &calibrations,
            self.path("urdf").as_deref(),
            &sensors,
        )?)
    }

    /// What the command takes as `--segment`, `--taught`, `--rooms` and `--models`. None while the segmenter is off.
    pub(crate) fn segmenter_choice(&self) -> Result<Option<Choice>> {
        let choice =
            Choice { taught: self.path("taught"), rooms: self.list("rooms"), models: self.path("models") };
        Ok(choice.if_on(self.flag("segment", false)?))
    }

    /// A reliable publisher that keeps its last `depth` messages for slow subscribers.
    pub(crate) fn publisher<T: WrappedTypesupport>(
        &mut self,
        topic: &str,
        depth: usize,
    ) -> Result<Publisher<T>> {
        Ok(self.ros.create_publisher(topic, QosProfile::default().keep_last(depth))?)
    }

    /// Starts a thread that works through an inbox. The node stops when any of them ends.
    pub(crate) fn worker(&mut self, work: impl FnOnce() + Send + 'static) {
        self.workers.push(std::thread::spawn(|| {
            give_way();
            work();
        }));
    }

    /// Fills the inbox until the node stops. After each wait, `preview` sees the new messages first.
    pub(crate) fn spin(&mut self, inbox: &Inbox<Message>, mut preview: impl FnMut(&[Message])) -> Result<()> {
        let (services, mut changes) = self.ros.make_parameter_handler()?;
        let mut services = Box::pin(services);
        let mut reporter = Reporter::new(&mut self.ros)?;
        let mut searched = None::<Instant>;
        while !self.is_stopping() {
            if searched.is_none_or(|searched| searched.elapsed() > DISCOVERY_PERIOD) {
                self.subscriptions.discover(&mut self.ros, &self.board);
                reporter.report(&self.board, &self.subscriptions, inbox);
                searched = Some(Instant::now());
            }
            // r2r keeps only ten messages of a topic, so they are taken after every wait.
            self.ros.spin_once(SPIN_TIMEOUT);
            let messages = self.subscriptions.take(&self.board);
            preview(&messages);
            messages.into_iter().for_each(|message| inbox.offer(message));
            (&mut services).now_or_never();
            if let Some(Some((name, _))) = changes.next().now_or_never() {
                self.board.warn(&format!("the parameter `{name}` is only read at the start"));
            }
        }
        inbox.close();
        Ok(())
    }
}

/// Lowers the priority of this thread and those it starts. If that fails, poses only come a little later.
fn give_way() {
    let _ = rustix::process::setpriority_process(Some(rustix::thread::gettid()), NICENESS);
}
