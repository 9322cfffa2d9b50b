//! A node's dealings with atlases: the one that it localises in, and its part of the one that it writes.

use std::path::{Path, PathBuf};

use surefoot_atlas::{Atlas, CheckpointTimer, Part, Sources, Writer};
use surefoot_types::{Stamp, Storage};

use crate::diagnostics::Board;
use crate::error::{Error, Result};
use crate::node::Node;

/// What was written, or why nothing was.
pub(crate) type Outcome = std::result::Result<String, String>;

/// Where one session's results go.
struct Output {
    folder: PathBuf,
    writer: Writer,
}

pub(crate) struct Keeper {
    /// The atlas to localise in.
    pub(crate) prior: Option<Atlas>,
    /// Whether the new atlas holds that one too.
    pub(crate) extends: bool,
    part: Part,
    /// The parameter `map_folder`.
    root: Option<PathBuf>,
    sessions: u32,
    /// None before the first session, and without a `map_folder`.
    output: Option<Output>,
    checkpoints: CheckpointTimer,
    board: Board,
}

impl Keeper {
    pub(crate) fn new(node: &Node, part: Part) -> Result<Self> {
        let prior = node.path("atlas").map(|path| Atlas::open(&path)).transpose()?;
        let extends = node.flag("extend", false)?;
        let root = node.path("map_folder");
        if extends && (prior.is_none() || root.is_none()) {
            return Err(Error::parameter(
                "extend",
                "it needs an atlas and a folder",
                "Set `atlas` and `map_folder`, which may be the same.",
            ));
        }
        if !extends && prior.as_ref().zip(root.as_ref()).is_some_and(|(prior, root)| prior.lies_in(root)) {
            return Err(Error::parameter(
                "map_folder",
                "this visit alone would replace the atlas",
                "Set `extend`, or give another folder.",
            ));
        }
        Ok(Self {
            prior,
            extends,
            part,
            root,
            sessions: 0,
            output: None,
            checkpoints: CheckpointTimer::default(),
            board: node.board.clone(),
        })
    }

    /// Begins a session. Those after the first go into folders of their own.
    pub(crate) fn begin(&mut self) {
        self.sessions += 1;
        self.checkpoints = CheckpointTimer::default();
        let folder = self.root.clone().map(|root| {
            if self.sessions > 1 { root.join(format!("session_{}", self.sessions)) } else { root }
        });
        self.output =
            folder.map(|folder| Output { writer: Writer::new(&folder, self.part, &self.prior), folder });
    }

    /// The folder of this session's results.
    pub(crate) fn folder(&self) -> Option<&Path> {
        self.output.as_ref().map(|output| output.folder.as_path())
    }

    /// Has a stage `read` what it has stored, and what the atlas holds.
    pub(crate) fn read<T>(
        &self,
        read: impl FnOnce(&dyn Storage) -> std::io::Result<T>,
    ) -> std::result::Result<T, String> {
        let outcome = match &self.output {
            Some(output) => read(&output.writer),
            None => read(&Sources::new(self.part, &self.prior)),
        };
        outcome.map_err(|cause| format!("the atlas cannot be read: {cause}"))
    }

    /// Has a stage `save` what it has, every few seconds of sensor time.
    pub(crate) fn checkpoint(
        &mut self,
        now: Stamp,
        save: impl FnOnce(&mut dyn Storage) -> std::io::Result<bool>,
    ) {
        if self.checkpoints.is_due(now) {
            self.write(|storage| save(storage).map(drop));
        }
    }

    /// Has a stage `write` to this session's folder, if there is one. A failure shows in the diagnostics.
    pub(crate) fn write(&mut self, write: impl FnOnce(&mut dyn Storage) -> std::io::Result<()>) {
        if let Some(Output { writer, .. }) = &mut self.output {
            let failure = write(writer).err().map(|cause| writer.unwritable()(cause).to_string());
            self.board.set_fault("atlas", failure);
        }
    }

    /// Removes what was written but never committed.
    pub(crate) fn discard(&mut self) {
        if let Some(output) = &mut self.output {
            output.writer.discard();
        }
    }

    /// Has a stage `save` now, in place of any older atlas.
    pub(crate) fn finish(&mut self, save: impl FnOnce(&mut dyn Storage) -> std::io::Result<bool>) -> Outcome {
        let Output { folder, writer } =
            self.output.as_mut().ok_or("there is no `map_folder`, or nothing has been estimated yet")?;
        if !save(writer).map_err(|cause| writer.unwritable()(cause).to_string())? {
            return Err("nothing was saved, since there is no pose in the map yet".to_owned());
        }
        writer.finish().map_err(|error| error.to_string())?;
        Ok(format!("saved in {}", folder.display()))
    }

    /// Logs an outcome, if there was anything to do.
    pub(crate) fn tell(&self, outcome: Outcome) {
        match outcome {
            _ if self.output.is_none() => {}
            Ok(text) => self.board.info(&text),
            Err(text) => self.board.warn(&text),
        }
    }
}
