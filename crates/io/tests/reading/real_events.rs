//! Real event cameras' recordings, from the folder that `SUREFOOT_DATA` names.

use std::path::PathBuf;

use surefoot_io::Recording;
use surefoot_io::message::events::Stream;

/// The sums of x, y and polarity are those that ros-event-camera and expelliarmus give for their files.
#[test]
#[ignore = "needs SUREFOOT_DATA"]
fn every_encoding_decodes_to_its_published_sums_and_in_order() {
    for (name, sums) in [
        ("evt3_sample.raw", [159_113_225, 85_638_051, 115_532]),
        ("evt3_trigger", [42_078_718, 31_656_267, 41_439]),
        ("libcaer_rollover", [111_651_612, 82_801_007, 181_908]),
        ("mono_cd", [34_450, 26_450, 50]),
    ] {
        let path = PathBuf::from(std::env::var("SUREFOOT_DATA").unwrap()).join("events").join(name);
        let mut stream = Stream::default();
        let events: Vec<_> =
            Recording::open(&[path]).unwrap().flat_map(|message| stream.events(&message).unwrap()).collect();
        let own = events.iter().fold([0_u64; 3], |[x, y, on], event| {
            [x + u64::from(event.x), y + u64::from(event.y), on + u64::from(event.is_on)]
        });
        assert_eq!(own, sums, "{name}");
        assert!(
            events.is_sorted_by_key(|event| event.stamp)
                && events[events.len() - 1].stamp.since(events[0].stamp) < 5.0,
            "{name}"
        );
    }
}
