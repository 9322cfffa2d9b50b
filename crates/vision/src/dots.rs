//! Finds a projector's dots, and takes them out of the image. They travel with the rig, and are in every patch, so
//! no choice among features could avoid them.

use surefoot_geometry::patch::Plane;

/// A dot is this many grey levels brighter than all of the ring around it.
const MIN_BRIGHTNESS: u8 = 20;
/// The ring's radius, and that of the opening that removes a dot, in pixels.
const RADIUS: usize = 2;
/// A projector throws more dots for each pixel.
const MIN_DENSITY: f64 = 0.001;
/// The scene's own specks are dark about as often as bright. With a projector, this many times as many are bright.
const MIN_BRIGHT_PER_DARK: usize = 8;
/// Every so many frames are searched.
const SEARCH_PERIOD: u64 = 7;
/// Once the camera has turned by this many pixels, specks of the scene have left their places.
const MIN_TURN: f64 = 12.0;
/// A projector's dot stays in its row, and depth shifts it by at most this many pixels meanwhile.
const MAX_SHIFT: usize = 2;
/// The dots are a projector's if this share of them have stayed.
const MIN_STAYING_SHARE: f64 = 0.3;

#[derive(Default)]
enum Belief {
    #[default]
    NoDots,
    /// With their places in the image, and the pixels that the camera has turned since.
    Dots {
        places: Vec<usize>,
        turned: f64,
    },
    Projector,
    /// They moved with the scene, as the specks of a floor do.
    Specks,
}

#[derive(Default)]
pub(crate) struct DotFilter {
    belief: Belief,
    frames: u64,
}

impl DotFilter {
    /// Whether the dots have been seen to travel with the camera.
    pub(crate) fn has_projector(&self) -> bool {
        matches!(self.belief, Belief::Projector)
    }

    /// The frame without its dots. `turn` is how many pixels the image has moved since the last one.
    pub(crate) fn apply(&mut self, plane: Plane, turn: f64) -> Plane {
        let is_due = self.frames.is_multiple_of(SEARCH_PERIOD);
        self.frames += 1;
        match &mut self.belief {
            Belief::NoDots if is_due => {
                self.belief =
                    dots(&plane).map_or(Belief::NoDots, |places| Belief::Dots { places, turned: 0.0 });
            }
            Belief::Dots { places, turned } => {
                *turned += turn;
                // A projector may be on in every other frame only.
                if *turned > MIN_TURN
                    && let Some(now) = dots(&plane)
                {
                    let has_stayed = |place: &&usize| {
                        let next = now.partition_point(|other| other + MAX_SHIFT < **place);
                        now.get(next).is_some_and(|other| *other <= *place + MAX_SHIFT)
                    };
                    let share = places.iter().filter(has_stayed).count() as f64 / places.len() as f64;
                    tracing::debug!(dots = places.len(), share, "so many dots have stayed in the image");
                    self.belief = if share > MIN_STAYING_SHARE { Belief::Projector } else { Belief::Specks };
                }
            }
            _ => {}
        }
        match self.belief {
            Belief::Dots { .. } | Belief::Projector => extremes(&extremes(&plane, u8::min), u8::max),
            Belief::NoDots | Belief::Specks => plane,
        }
    }
}

/// The places of the dots, in order, if the image is full of them.
fn dots(plane: &Plane) -> Option<Vec<usize>> {
    let width = plane.width;
    let reach = RADIUS * (width + 1);
    let ring = [
        0,
        RADIUS,
        2 * RADIUS,
        RADIUS * width,
        RADIUS * (width + 2),
        2 * RADIUS * width,
        RADIUS * (2 * width + 1),
        2 * reach,
    ];
    let count = plane.pixels.len().checked_sub(2 * reach)?;
    let centres = &plane.pixels[reach..][..count];
    let mut brightest = vec![0; count];
    let mut darkest = vec![u8::MAX; count];
    for offset in ring {
        let pixels = &plane.pixels[offset..][..count];
        brightest.iter_mut().zip(pixels).for_each(|(most, pixel)| *most = (*most).max(*pixel));
        darkest.iter_mut().zip(pixels).for_each(|(least, pixel)| *least = (*least).min(*pixel));
    }
    let exceed = |high: &[u8], low: &[u8]| {
        high.iter().zip(low).filter(|(a, b)| a.saturating_sub(**b) > MIN_BRIGHTNESS).count()
    };
    let bright = exceed(centres, &brightest);
    let is_full = bright as f64 > MIN_DENSITY * count as f64
        && bright > MIN_BRIGHT_PER_DARK * exceed(&darkest, centres);
    is_full.then(|| {
        (0..count).filter(|&at| centres[at].saturating_sub(brightest[at]) > MIN_BRIGHTNESS).collect()
    })
}

/// Each pixel's least or greatest neighbour within a square. One after the other, they are a morphological opening.
fn extremes(plane: &Plane, pick: impl Fn(u8, u8) -> u8) -> Plane {
    let mut pixels = plane.pixels.clone();
    for step in [1, plane.width] {
        let source = pixels.clone();
        for shift in (1..=RADIUS).map(|count| (count * step).min(source.len())) {
            pixels[shift..].iter_mut().zip(&source).for_each(|(own, other)| *own = pick(*own, *other));
            pixels.iter_mut().zip(&source[shift..]).for_each(|(own, other)| *own = pick(*own, *other));
        }
    }
    Plane { pixels, ..*plane }
}
