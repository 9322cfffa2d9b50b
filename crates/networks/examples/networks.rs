//! Prints each network's CPU time for one frame on one thread, in s: the median of some runs.
//!
//! Name the networks to time, among `dinov2`, `detr` and `siglip`.

use cpu_time::ProcessTime;
use image::{Rgb, RgbImage};
use surefoot_networks::{Detr, Dinov2, Hub, Result, SiglipImages};

const RUNS: usize = 9;

fn main() -> std::result::Result<(), Box<dyn std::error::Error>> {
    rayon::ThreadPoolBuilder::new().num_threads(1).use_current_thread().build_global()?;
    let hub = Hub::new(None);
    let frame = RgbImage::from_fn(640, 480, |x, y| Rgb([x, y, x * y].map(|value| value as u8)));
    for name in std::env::args().skip(1) {
        let seconds = match name.as_str() {
            "dinov2" => time(Dinov2::load(&hub)?, |network| network.features(&frame))?,
            "detr" => time(Detr::load(&hub)?, |network| network.objects(&frame))?,
            "siglip" => time(SiglipImages::load(&hub, |_| Ok(()))?.0, |network| network.embed(&frame))?,
            _ => return Err(format!("there is no network `{name}`").into()),
        };
        println!("{name} {seconds:.3}");
    }
    Ok(())
}

fn time<N, T>(network: N, forward: impl Fn(&N) -> Result<T>) -> Result<f64> {
    let once = |_| {
        let started = ProcessTime::now();
        forward(&network).map(|_| started.elapsed().as_secs_f64())
    };
    let mut seconds = (0..RUNS).map(once).collect::<Result<Vec<f64>>>()?;
    seconds.sort_by(f64::total_cmp);
    Ok(seconds[RUNS / 2])
}
