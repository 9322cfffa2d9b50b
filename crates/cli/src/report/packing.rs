//! Thins out and encodes the report's larger data.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

/// At most `limit` of the points, as little-endian floats in base 64.
pub(super) fn packed(points: &[[f32; 3]], limit: usize) -> String {
    STANDARD
        .encode(spread(points, limit).flatten().flat_map(|value| value.to_le_bytes()).collect::<Vec<u8>>())
}

/// At most `limit` of some items, evenly.
pub(super) fn spread<T>(items: &[T], limit: usize) -> impl Iterator<Item = &T> + Clone {
    let kept = items.len().min(limit);
    (0..kept).map(move |i| &items[i * items.len() / kept])
}
