//! The command line.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};
use clap_complete::Shell;
use surefoot_atlas::Goal;
use surefoot_geometry::{Pose, Vec3};
use surefoot_io::{Result, Settings, logging};
use surefoot_segmenter::Choice;
use surefoot_sim::Scenario;
use surefoot_types::SensorKind;

use crate::results;

/// Tells a walking robot where it is and where it can step.
#[derive(Parser)]
#[command(version, after_help = "Exit status: 0 done, 2 bad input or usage, 1 anything else.")]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
    /// Show what the estimators decide, on standard error [default: as RUST_LOG says, else nothing]
    #[arg(long, global = true, value_name = "LEVEL", value_parser = logging::LEVELS)]
    pub(crate) log: Option<String>,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Simulate a walk, process it, and say where the report is
    Demo {
        /// The folder for the bag and the results
        #[arg(short, long, value_name = "DIR", default_value = "surefoot-demo")]
        out: PathBuf,
    },
    /// Write a simulated bag with its truth
    Simulate(Simulate),
    /// Say what a recording holds, what is concluded from it, and what is missing
    Inspect(Input),
    /// Estimate a recording's trajectory and map, and write a report
    Run(Run),
    /// Find the sensors' mounts, lenses, clocks and light from one walk, and write them down
    Calibrate {
        #[command(flatten)]
        input: Input,
        /// The folder for the calibration and its report
        #[arg(short, long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Make an atlas, terrain and rooms from another tool's point cloud
    Import(Import),
    /// Learn your own classes and rooms from a few photos
    Teach(Teach),
    /// Show on photos which classes, objects and rooms the segmenter finds
    Label(Label),
    /// Make one map from several visits, and say what has changed
    Merge {
        /// The results of earlier runs, imports or merges, oldest first
        #[arg(required = true, num_args = 2.., value_name = "DIR")]
        visits: Vec<PathBuf>,
        /// The folder for the results
        #[arg(short, long, value_name = "DIR")]
        out: PathBuf,
    },
    /// Print waypoints on the ground, `x y z` a line
    Plan(Route),
    /// Solve a 2D or 3D pose graph
    Optimize {
        /// The graph
        #[arg(value_name = "IN.g2o")]
        graph: PathBuf,
        /// The file for the solved graph
        #[arg(short, long, value_name = "OUT.g2o")]
        out: PathBuf,
    },
    /// Print a script that lets a shell complete this command's words
    Completions {
        /// The shell
        shell: Shell,
    },
}

#[derive(Args)]
pub(crate) struct Simulate {
    /// quadruped, thigh, corridor, courtyard, events, dusk, swing, lift, drawn, laps, standing or warehouse
    pub(crate) scenario: Scenario,
    /// The folder for the bag, its calibration and its truth
    #[arg(short, long, value_name = "DIR")]
    pub(crate) out: PathBuf,
    /// Changes furniture, extrinsics, biases and noise
    #[arg(long, default_value_t = 1)]
    pub(crate) seed: u64,
    /// Stop the walk early
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    pub(crate) seconds: Option<u32>,
    /// Also write survey.ply: the whole place as a surveyor would scan it, in about so many million points
    #[arg(long, value_name = "MILLIONS", value_parser = clap::value_parser!(u8).range(1..=100))]
    pub(crate) survey: Option<u8>,
}

#[derive(Args, Default)]
pub(crate) struct Input {
    /// A ROS 2 or ROS 1 bag, a KITTI or EuRoC folder, a folder of PCD or PLY files, or a file of events; several
    /// are merged by time
    #[arg(required = true, value_name = "RECORDING")]
    pub(crate) recordings: Vec<PathBuf>,
    /// The rig file
    #[arg(long, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    /// A calibration file as its tool wrote it; may repeat
    #[arg(long, value_name = "FILE")]
    pub(crate) calib: Vec<PathBuf>,
    /// The robot's URDF [default: /robot_description]
    #[arg(long, value_name = "FILE")]
    pub(crate) urdf: Option<PathBuf>,
    /// The sensors to use, such as lidar,imu [default: all that can be used]
    #[arg(long = "use", value_name = "LIST", value_delimiter = ',', value_parser = Settings::parse_choice)]
    pub(crate) sensors: Vec<SensorKind>,
}

impl Input {
    pub(crate) fn settings(&self) -> Result<Settings> {
        Settings::read(self.config.as_deref(), &self.calib, self.urdf.as_deref(), &self.sensors)?
            .with_calibration_in(&self.recordings)
    }

    /// The recordings' paths, for messages.
    pub(crate) fn name(&self) -> String {
        results::name_of(&self.recordings)
    }
}

#[derive(Args, Default)]
pub(crate) struct Run {
    #[command(flatten)]
    pub(crate) input: Input,
    /// The folder for the results
    #[arg(short, long, value_name = "DIR")]
    pub(crate) out: PathBuf,
    /// A TUM trajectory; adds errors to the report
    #[arg(long, value_name = "FILE")]
    pub(crate) truth: Option<PathBuf>,
    /// Localise in the result of an earlier run, import or merge; poses come out in its map frame
    #[arg(long, value_name = "DIR")]
    pub(crate) atlas: Option<PathBuf>,
    /// Roughly where the walk starts in the atlas, in m and degrees; for places that look alike
    #[arg(long, value_name = "X,Y,Z,YAW", value_parser = rough_pose, allow_hyphen_values = true, requires = "atlas")]
    pub(crate) initial_pose: Option<Pose>,
    /// Skip the mapper
    #[arg(long, conflicts_with_all = ["segment", "taught", "rooms"])]
    pub(crate) no_map: bool,
    /// Do not close loops
    #[arg(long)]
    pub(crate) no_loops: bool,
    /// Find people, objects and rooms in the cameras' frames; downloads its models once
    #[arg(long)]
    pub(crate) segment: bool,
    #[command(flatten)]
    pub(crate) segmenter: SegmenterFlags,
    /// Threads to compute on; from two, the stages overlap. The result is the same with any number
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=256))]
    pub(crate) threads: Option<u16>,
}

impl Run {
    /// None while the segmenter is off. A lesson or the names of rooms turn it on too.
    pub(crate) fn segmenter(&self) -> Option<Choice> {
        self.segmenter.choice().if_on(self.segment)
    }
}

#[derive(Args, Default)]
pub(crate) struct SegmenterFlags {
    /// Segment with the classes and rooms that `teach` has learnt
    #[arg(long, value_name = "FILE")]
    taught: Option<PathBuf>,
    /// Segment, and name rooms by these plain words, such as "kitchen,hospital ward"
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    rooms: Vec<String>,
    /// A folder with the segmenter's models [default: the Hugging Face hub, through its cache]
    #[arg(long, value_name = "DIR")]
    models: Option<PathBuf>,
}

impl SegmenterFlags {
    pub(crate) fn choice(&self) -> Choice {
        let rooms = self.rooms.iter().map(|name| name.trim().to_owned()).collect();
        Choice { taught: self.taught.clone(), rooms, models: self.models.clone() }
    }
}

#[derive(Args)]
pub(crate) struct Teach {
    /// A folder with rooms/NAME/*.jpg, or segments/X.jpg and its labels X.png, or both
    #[arg(value_name = "EXAMPLES")]
    pub(crate) examples: PathBuf,
    /// The file for the lesson
    #[arg(short, long, value_name = "FILE")]
    pub(crate) out: PathBuf,
    /// A folder with the segmenter's models [default: the Hugging Face hub, through its cache]
    #[arg(long, value_name = "DIR")]
    pub(crate) models: Option<PathBuf>,
}

#[derive(Args)]
pub(crate) struct Label {
    /// A JPEG or a PNG
    #[arg(required = true, value_name = "IMAGE")]
    pub(crate) photos: Vec<PathBuf>,
    /// The folder for the label images and rooms.json
    #[arg(short, long, value_name = "DIR")]
    pub(crate) out: PathBuf,
    #[command(flatten)]
    pub(crate) segmenter: SegmenterFlags,
}

#[derive(Args)]
pub(crate) struct Import {
    /// A PLY, PCD, LAS, LAZ or E57 file; several are parts of one cloud
    #[arg(required = true, value_name = "CLOUD")]
    pub(crate) clouds: Vec<PathBuf>,
    /// The folder for the results
    #[arg(short, long, value_name = "DIR")]
    pub(crate) out: PathBuf,
    /// The cloud's axis that points up [default: z, which is checked]
    #[arg(long, value_name = "AXIS", allow_hyphen_values = true)]
    pub(crate) up: Option<Axis>,
    /// The unit of its coordinates [default: m, which is checked]
    #[arg(long)]
    pub(crate) unit: Option<Unit>,
    /// A rig file, for what the robot can step on
    #[arg(long, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Axis {
    X,
    Y,
    Z,
    #[value(name = "-x")]
    MinusX,
    #[value(name = "-y")]
    MinusY,
    #[value(name = "-z")]
    MinusZ,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum Unit {
    M,
    Cm,
    Mm,
    Ft,
    UsFt,
}

#[derive(Args)]
pub(crate) struct Route {
    /// The result of a run, an import or a merge
    #[arg(value_name = "DIR")]
    pub(crate) atlas: PathBuf,
    /// The start in its map frame, in m
    #[arg(long, value_name = "X,Y,Z", value_parser = point, allow_hyphen_values = true)]
    pub(crate) from: Vec3,
    /// The goal: a point, or a room such as kitchen or "office 2"
    #[arg(long, value_name = "X,Y,Z", value_parser = goal, allow_hyphen_values = true)]
    pub(crate) to: Goal,
    /// The robot's, in m
    #[arg(long, value_name = "M", value_parser = length, default_value_t = surefoot_atlas::RADIUS)]
    pub(crate) radius: f64,
}

fn numbers<const COUNT: usize>(text: &str) -> Option<[f64; COUNT]> {
    let number = |word: &str| word.trim().parse().ok().filter(|value: &f64| value.is_finite());
    text.split(',').map(number).collect::<Option<Vec<f64>>>()?.try_into().ok()
}

fn point(text: &str) -> std::result::Result<Vec3, &'static str> {
    numbers::<3>(text).map(Vec3::from).ok_or("give three numbers with commas between")
}

fn goal(text: &str) -> std::result::Result<Goal, &'static str> {
    let is_name = text.contains(char::is_alphabetic) && !text.contains(',');
    if is_name { Ok(Goal::Room(text.to_owned())) } else { point(text).map(Goal::Point) }
}

fn rough_pose(text: &str) -> std::result::Result<Pose, &'static str> {
    let [x, y, z, yaw] = numbers(text).ok_or("give four numbers with commas between")?;
    // A height of exactly zero would mean any storey, as it does from RViz.
    Ok(Pose::new(Vec3::new(x, y, z + 1e-6), Vec3::z() * yaw.to_radians()))
}

fn length(text: &str) -> std::result::Result<f64, &'static str> {
    text.parse().ok().filter(|value| (0.0..10.0).contains(value)).ok_or("give a length from 0 to 10 m")
}
