//! Each format of a site's cloud gives the same points, to the millimetre, and none breaks when it is damaged.

use std::io::Cursor;

use e57::{E57Writer, Record, RecordValue};
use surefoot_geometry::Vec3;
use surefoot_io::cloud_file::{self, CloudPoint, Contents, Shading};

const COUNT: usize = 300;
const ORIGIN: Vec3 = Vec3::new(512_000.0, 5_403_000.0, 300.0);

fn points() -> impl Iterator<Item = (Vec3, [u8; 3])> {
    (0..COUNT).map(|i| (ORIGIN + Vec3::new(1.0, -2.0, 3.0) * i as f64 * 0.001, [i as u8, 200, 7]))
}

fn ply(format: &str, row: impl Fn(Vec3, [u8; 3]) -> Vec<u8>) -> Vec<u8> {
    let axes = ["x", "y", "z"].map(|name| format!("property double {name}\n")).concat();
    let colours = ["red", "green", "blue"].map(|name| format!("property uchar {name}\n")).concat();
    let header = format!("ply\nformat {format} 1.0\nelement vertex {COUNT}\n{axes}{colours}end_header\n");
    header.into_bytes().into_iter().chain(points().flat_map(|(position, rgb)| row(position, rgb))).collect()
}

fn pcd(data: &str, body: Vec<u8>) -> Vec<u8> {
    let header = format!("FIELDS x y z rgb\nSIZE 8 8 8 4\nTYPE F F F F\nPOINTS {COUNT}\nDATA {data}\n");
    [header.into_bytes(), body].concat()
}

fn packed([red, green, blue]: [u8; 3]) -> u32 {
    u32::from_be_bytes([0, red, green, blue])
}

fn las(is_compressed: bool, format: u8, records: Vec<las::Vlr>) -> Vec<u8> {
    let mut header = las::Builder::from((1, 4));
    header.point_format = las::point::Format { is_compressed, ..las::point::Format::new(format).unwrap() };
    let [x, y, z] = [0, 1, 2].map(|axis| las::Transform { scale: 0.001, offset: ORIGIN[axis] });
    header.transforms = las::Vector { x, y, z };
    header.vlrs = records;
    let has_colour = header.point_format.has_color;
    let mut writer = las::Writer::new(Cursor::new(Vec::new()), header.into_header().unwrap()).unwrap();
    for (position, rgb) in points() {
        let [red, green, blue] = rgb.map(|own| 257 * u16::from(own));
        let color = has_colour.then_some(las::Color { red, green, blue });
        let [x, y, z] = position.into();
        writer.write_point(las::Point { x, y, z, color, intensity: red / 20, ..Default::default() }).unwrap();
    }
    writer.into_inner().unwrap().into_inner()
}

/// One station, whose points are in its own frame.
fn e57() -> Vec<u8> {
    let mut bytes = Cursor::new(Vec::new());
    let mut file = E57Writer::new(&mut bytes, "site").unwrap();
    let axes = [Record::CARTESIAN_X_F32, Record::CARTESIAN_Y_F32, Record::CARTESIAN_Z_F32];
    let colours = [Record::COLOR_RED_U8, Record::COLOR_GREEN_U8, Record::COLOR_BLUE_U8];
    let mut scan = file.add_pointcloud("station", [axes, colours].concat()).unwrap();
    let rotation = e57::Quaternion { w: 0.0, x: 0.0, y: 0.0, z: 1.0 };
    let translation = e57::Translation { x: ORIGIN.x, y: ORIGIN.y, z: ORIGIN.z };
    scan.set_transform(Some(e57::Transform { rotation, translation }));
    for (position, rgb) in points() {
        let own = (position - ORIGIN).cast::<f32>();
        let place = [-own.x, -own.y, own.z].map(RecordValue::Single);
        scan.add_point([place, rgb.map(|own| RecordValue::Integer(own.into()))].concat()).unwrap();
    }
    scan.finalize().unwrap();
    file.finalize().unwrap();
    drop(file);
    bytes.into_inner()
}

fn files() -> Vec<Vec<u8>> {
    let binary =
        |position: Vec3, to_bytes: fn(f64) -> [u8; 8]| <[f64; 3]>::from(position).map(to_bytes).concat();
    let text = |position: Vec3| format!("{} {} {}", position.x, position.y, position.z);
    let axes = (0..3).flat_map(|axis| points().flat_map(move |(position, _)| position[axis].to_le_bytes()));
    let columns: Vec<u8> = axes.chain(points().flat_map(|(_, rgb)| packed(rgb).to_le_bytes())).collect();
    let compressed = lzf::compress(&columns).unwrap();
    let sizes = [compressed.len(), columns.len()].map(|size| (size as u32).to_le_bytes()).concat();
    let rows =
        |row: &dyn Fn(Vec3, u32) -> Vec<u8>| points().flat_map(|(own, rgb)| row(own, packed(rgb))).collect();
    vec![
        ply("ascii", |own, [red, green, blue]| {
            format!("{} {red} {green} {blue}\r\n", text(own)).into_bytes()
        }),
        ply("binary_little_endian", |own, rgb| [binary(own, f64::to_le_bytes), rgb.into()].concat()),
        ply("binary_big_endian", |own, rgb| [binary(own, f64::to_be_bytes), rgb.into()].concat()),
        pcd("ascii", rows(&|own, rgb| format!("{} {rgb}\n", text(own)).into_bytes())),
        pcd("ascii", rows(&|own, rgb| format!("{} {:e}\n", text(own), f32::from_bits(rgb)).into_bytes())),
        pcd("binary", rows(&|own, rgb| [binary(own, f64::to_le_bytes), rgb.to_le_bytes().into()].concat())),
        pcd("binary_compressed", [sizes, compressed].concat()),
        las(false, 2, Vec::new()),
        las(true, 2, Vec::new()),
        e57(),
    ]
}

fn read(bytes: &[u8]) -> surefoot_io::Result<(Contents, Vec<CloudPoint>)> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    let mut points = Vec::new();
    let contents = cloud_file::read(file.path(), |batch, _| {
        points.extend(batch);
        points.len() < 1_000_000
    })?;
    Ok((contents, points))
}

#[test]
fn every_format_gives_the_same_points() {
    for (number, bytes) in files().iter().enumerate() {
        let (contents, found) = read(bytes).unwrap();
        assert_eq!((contents.shading, found.len()), (Shading::Colour, COUNT), "file {number}");
        for (own, (position, rgb)) in found.iter().zip(points()) {
            assert!(
                (own.position - position).norm() < 1e-6 && own.colour == Some(rgb),
                "file {number}: {own:?}"
            );
        }
    }
}

#[test]
fn intensities_become_greys_and_feet_are_noticed() {
    let system = br#"PROJCS["state plane",UNIT["US survey foot",0.3048006096012192]]"#.to_vec();
    let record =
        las::Vlr { user_id: "LASF_Projection".into(), record_id: 2112, data: system, ..Default::default() };
    let (contents, found) = read(&las(false, 0, vec![record])).unwrap();
    assert!(contents.shading == Shading::Intensity && contents.is_in_feet);
    let greys = [5, 128, 250].map(|number| found[number].colour.unwrap()[0]);
    assert!(greys[0] < 50 && (120..140).contains(&greys[1]) && greys[2] > 205, "{greys:?}");
}

#[test]
fn a_file_that_is_cut_short_says_so() {
    for bytes in files() {
        let error = read(&bytes[..bytes.len() * 3 / 4]).unwrap_err().to_string();
        assert!(error.contains("cut short"), "{error}");
    }
}

#[test]
fn damage_gives_an_error_or_points_in_range() {
    let files = files();
    surefoot_sim::fuzz(40 * files.len(), |seed| {
        let mut bytes = files[seed % files.len()].clone();
        surefoot_sim::damage(&mut bytes, seed);
        if let Ok((_, found)) = read(&bytes) {
            assert!(found.iter().all(|point| point.position.amax() < 1e11));
        }
    });
}
