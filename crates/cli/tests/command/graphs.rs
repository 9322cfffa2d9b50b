//! `surefoot optimize`.

use crate::Folder;

/// The numbers of each vertex in a solved file.
fn vertices(folder: &Folder) -> Vec<Vec<f64>> {
    let text = String::from_utf8(folder.read("out.g2o")).unwrap();
    text.lines()
        .filter(|line| line.starts_with("VERTEX"))
        .map(|line| line.split(' ').skip(2).map(|cell| cell.parse().unwrap()).collect())
        .collect()
}

#[test]
fn a_planar_square_without_vertices_closes() {
    let folder = Folder::new();
    let edge = |i: u8| {
        format!(
            "EDGE_SE2 {i} {} {} 0 1.5707963267949 1 0 0 1 0 1e6\r\n",
            (i + 1) % 4,
            if i == 0 { 1.4 } else { 1.0 }
        )
    };
    folder.write("in.g2o", (0..4).map(edge).collect::<String>());
    folder.expect("optimize in.g2o -o out.g2o", 0, &["became 0.0200"]);
    let expected = [[0.0, 0.0], [1.3, 0.0], [1.2, 1.0], [0.1, 1.0]];
    assert!(
        vertices(&folder)
            .iter()
            .zip(expected)
            .filter(|(own, [x, y])| (own[0] - x).abs() + (own[1] - y).abs() < 1e-4)
            .count()
            == 4
    );
}

#[test]
fn information_comes_translation_first_and_fixed_vertices_stay() {
    let folder = Folder::new();
    let edge = |x: f64, weight: f64| {
        format!("EDGE_SE3:QUAT 5 9 {x} 0 0 0 0 0 1 {weight} 0 0 0 0 0 1 0 0 0 0 1 0 0 0 7 0 0 7 0 7\n")
    };
    folder.write(
        "in.g2o",
        format!("VERTEX_SE3:QUAT 9 10 0 0 0 0 0 1\nFIX 9\n{}{}", edge(1.0, 3.0), edge(2.0, 1.0)),
    );
    folder.expect("optimize in.g2o -o out.g2o", 0, &[]);
    assert!((vertices(&folder)[0][0] - 8.75).abs() < 1e-6 && (vertices(&folder)[1][0] - 10.0).abs() < 1e-6);
}

#[test]
fn faults_are_named_by_line() {
    let folder = Folder::new();
    for (line, phrase) in
        [("EDGE_SE2 0 1 1 0 0", "line 2: 5 values, not 11"), ("VERTEX_XY 1 0 0", "VERTEX_XY")]
    {
        folder.write("in.g2o", format!("VERTEX_SE2 0 0 0 0\n{line}"));
        folder.expect("optimize in.g2o -o out.g2o", 2, &[phrase]);
    }
}
