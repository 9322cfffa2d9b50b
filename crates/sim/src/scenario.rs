//! What to simulate.

use std::str::FromStr;

use surefoot_types::BodyBox;

use crate::{CameraSet, EventFlaws, Gait, Halt, Incident, LidarModel, Optics, Place};

/// The seconds of a long walk.
const LONG: f64 = 720.0;

/// A walk and its sensors.
#[derive(Clone, Copy, Debug)]
pub struct Scenario {
    /// Where the walk takes place.
    pub place: Place,
    /// How often the way through the house is walked.
    pub laps: usize,
    /// What carries the sensors.
    pub gait: Gait,
    /// Seconds of standing first; with none, the walk starts at full stride.
    pub standing: f64,
    /// The LiDAR.
    pub lidar: LidarModel,
    /// The cameras.
    pub cameras: CameraSet,
    /// Whether there is a depth camera, with colours and labels. It needs `cameras` too.
    pub has_depth: bool,
    /// Whether there is a pair of event cameras, where the first two frame cameras would be.
    pub has_events: bool,
    /// What spoils their events.
    pub event_flaws: EventFlaws,
    /// Whether the joints are published, if there are any.
    pub has_legs: bool,
    /// Whether the robot publishes its own odometry and satellite fixes.
    pub navigates: bool,
    /// From and to which second the cameras that look ahead see next to nothing.
    pub darkness: [f64; 2],
    /// What spoils the images.
    pub optics: Optics,
    /// Whether TF, the camchain and the depths are off as a drawing's and a data sheet's figures are.
    pub is_drawn: bool,
    /// The second at which the LiDAR is knocked askew.
    pub knock: Option<f64>,
    /// Someone walks the same way, so many metres ahead, or behind if that is negative.
    pub companion: Option<f64>,
    /// Something that the rig carries, and that its sensors may see.
    pub load: Option<BodyBox>,
    /// An incident on the way.
    pub halt: Option<Halt>,
    /// The `x y` of an extra cube of 0.7 m on the ground floor, to make a place differ between two walks.
    pub chest: Option<[f64; 2]>,
    /// Changes furniture, extrinsics, biases and noise.
    pub seed: u64,
    /// Stops the walk after this many seconds.
    pub seconds: f64,
}

impl Scenario {
    /// A quadruped stands, then trots through the house.
    pub const QUADRUPED: Self = Self {
        place: Place::House,
        laps: 1,
        gait: Gait::Trot,
        standing: 1.5,
        lidar: LidarModel::Wide,
        cameras: CameraSet::Stereo,
        has_depth: true,
        has_events: false,
        event_flaws: EventFlaws::NONE,
        has_legs: true,
        navigates: false,
        darkness: [0.0; 2],
        optics: Optics::IDEAL,
        is_drawn: false,
        knock: None,
        companion: None,
        load: None,
        halt: None,
        chest: None,
        seed: 1,
        seconds: f64::INFINITY,
    };
    /// A unit on a thigh is carried through the house, already in motion.
    pub const THIGH: Self = Self {
        gait: Gait::Thigh,
        standing: 0.0,
        lidar: LidarModel::Rosette,
        cameras: CameraSet::Fisheyes,
        ..Self::QUADRUPED
    };
    /// A quadruped with a short-range LiDAR trots down a bare corridor.
    pub const CORRIDOR: Self = Self { place: Place::Corridor, lidar: LidarModel::Narrow, ..Self::QUADRUPED };

    /// A quadruped with satellite fixes and no cameras goes once around a building.
    pub const COURTYARD: Self =
        Self { place: Place::Courtyard, cameras: CameraSet::None, navigates: true, ..Self::QUADRUPED };

    /// A quadruped with event cameras in place of frame cameras trots to the stairs.
    pub const EVENTS: Self =
        Self { cameras: CameraSet::None, has_events: true, seconds: 12.0, ..Self::QUADRUPED };

    /// The same with flawed sensors that also take frames. Those are blurred, and black from 4 to 8 s.
    pub const DUSK: Self = Self {
        cameras: CameraSet::EventPixels,
        has_depth: false,
        event_flaws: EventFlaws::REAL,
        darkness: [4.0, 8.0],
        optics: Optics { shutter: 0.015, ..Optics::IDEAL },
        ..Self::EVENTS
    };

    /// Those sensors on a thigh, whose swings blur the frames.
    const SWING: Self = Self { gait: Gait::Thigh, darkness: [0.0; 2], ..Self::DUSK };

    /// A quadruped without cameras halts after a few metres, rides a lift up two storeys, and trots on.
    pub const LIFT: Self = Self {
        cameras: CameraSet::None,
        standing: 0.0,
        halt: Some(Halt { at: 4.0, incident: Incident::Lift(5.5) }),
        seconds: 16.0,
        ..Self::QUADRUPED
    };

    /// The quadruped with a calibration from the drawing, and with automatic exposure in its colour camera.
    pub const DRAWN: Self =
        Self { is_drawn: true, optics: Optics { is_colour_raw: true, ..Optics::IDEAL }, ..Self::QUADRUPED };

    /// Twelve minutes of laps through the house.
    const LAPS: Self = Self { laps: 20, seconds: LONG, ..Self::QUADRUPED };
    /// Twelve minutes of standing in the house.
    const STANDING: Self = Self { standing: LONG, seconds: LONG, ..Self::QUADRUPED };
    /// Twelve minutes in the warehouse, without coming back to any place.
    const WAREHOUSE: Self = Self { place: Place::Warehouse, seconds: LONG, ..Self::QUADRUPED };

    const NAMED: [(&str, Self); 12] = [
        ("quadruped", Self::QUADRUPED),
        ("thigh", Self::THIGH),
        ("corridor", Self::CORRIDOR),
        ("courtyard", Self::COURTYARD),
        ("events", Self::EVENTS),
        ("dusk", Self::DUSK),
        ("swing", Self::SWING),
        ("lift", Self::LIFT),
        ("drawn", Self::DRAWN),
        ("laps", Self::LAPS),
        ("standing", Self::STANDING),
        ("warehouse", Self::WAREHOUSE),
    ];
}

impl FromStr for Scenario {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let found = Self::NAMED.into_iter().find(|(known, _)| *known == name).map(|(_, scenario)| scenario);
        found.ok_or_else(|| format!("choose among {}", Self::NAMED.map(|(name, _)| name).join(", ")))
    }
}
