//! The fields of the messages and services in `msgs`. One more field makes another type, so none may come or go.

use super::record;

#[test]
fn every_message_and_service_has_exactly_the_fields_that_it_had() {
    let lines = record::lines("messages.txt");
    for definition in lines.chunk_by(|_, next| !next.starts_with("msgs/")) {
        let name = &definition[0];
        assert_eq!(record::lines_of(&record::in_repository(name)), definition[1..], "{name}");
    }
}

#[test]
fn their_package_keeps_its_name() {
    let manifest = record::lines_of(&record::in_repository("msgs/package.xml"));
    assert!(manifest.iter().any(|line| line == "<name>surefoot_msgs</name>"), "{manifest:#?}");
}
