//! Pose graphs in g2o's text format, in 2D and 3D. A 2D graph is held as a 3D one that lies in a plane.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;

use surefoot_geometry::{Mat6, Pose, Vec3, so3};

use crate::error::{Malformed, Parsed};
use crate::message::wire::checked_pose;
use crate::{Error, Result, limits, text};

const CURE: &str = "Give a g2o file of VERTEX_SE2 and EDGE_SE2, or of VERTEX_SE3:QUAT and EDGE_SE3:QUAT.";
/// What is left of a negative direction, as a share of the strongest. It keeps a vertex with one edge in its place.
const REPAIRED_SHARE: f64 = 1e-6;

/// A measured pose of one vertex in another.
#[derive(Clone, Debug)]
pub struct Edge {
    /// The vertices `a` and `b`.
    pub ends: [u64; 2],
    /// The measurement.
    pub a_from_b: Pose,
    /// The file's matrix with rotation put first, as GTSAM reads it, and with no negative direction.
    pub information: Mat6,
}

/// A g2o file.
#[derive(Clone, Debug, Default)]
pub struct Graph {
    /// The poses that it lists; edges may name others.
    pub vertices: BTreeMap<u64, Pose>,
    /// Its edges.
    pub edges: Vec<Edge>,
    /// The vertices that must not move.
    pub fixed: Vec<u64>,
    /// How many edges had an information matrix with a negative direction.
    pub repaired_edges: usize,
    /// None until the first vertex or edge.
    planar: Option<bool>,
    /// All lines but the vertices, to be written again.
    constraints: String,
}

impl Graph {
    /// Reads a file.
    pub fn read(path: &Path) -> Result<Self> {
        let mut graph = Self::default();
        for (line, cells) in text::rows(&text::read_text(path, limits::TABLE)?) {
            graph.add(&cells).map_err(|cause| Error::file(path, format!("line {line}: {cause}"), CURE))?;
        }
        if graph.edges.is_empty() { Err(Error::file(path, "it holds no edges", CURE)) } else { Ok(graph) }
    }

    /// Whether it is a 2D graph.
    pub fn is_planar(&self) -> bool {
        self.planar == Some(true)
    }

    /// Writes the vertices as they are now, and the edges as they were read.
    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        for (id, pose) in &self.vertices {
            let p = pose.translation;
            let q = pose.rotation;
            match self.planar {
                Some(true) => writeln!(out, "VERTEX_SE2 {id} {} {} {}", p.x, p.y, so3::log(&q).z)?,
                _ => writeln!(
                    out,
                    "VERTEX_SE3:QUAT {id} {} {} {} {} {} {} {}",
                    p.x, p.y, p.z, q.i, q.j, q.k, q.w
                )?,
            }
        }
        out.write_all(self.constraints.as_bytes())
    }

    /// Adds one line of the file.
    fn add(&mut self, cells: &[&str]) -> Parsed<()> {
        let id = |cell: &&str| {
            cell.parse::<u64>().map_err(|_| Malformed(format!("`{cell:.30}` is not a vertex's number")))
        };
        let (planar, is_edge) = match cells[0] {
            "VERTEX_SE2" => (true, false),
            "EDGE_SE2" => (true, true),
            "VERTEX_SE3:QUAT" => (false, false),
            "EDGE_SE3:QUAT" => (false, true),
            "FIX" => {
                self.fixed.extend(cells[1..].iter().map(id).collect::<Parsed<Vec<_>>>()?);
                self.keep(cells);
                return Ok(());
            }
            other => return Err(Malformed(format!("`{other:.30}` is not a pose or an edge between poses"))),
        };
        if *self.planar.get_or_insert(planar) != planar {
            return Err(Malformed::because("it mixes 2D and 3D"));
        }
        let ids = if is_edge { 2 } else { 1 };
        let pose_values = if planar { 3 } else { 7 };
        let freedoms = if planar { 3 } else { 6 };
        let triangle_values = if is_edge { freedoms * (freedoms + 1) / 2 } else { 0 };
        let expected = ids + pose_values + triangle_values;
        if cells.len() != 1 + expected {
            return Err(Malformed(format!("{} values, not {expected}", cells.len() - 1)));
        }
        let values = text::numbers(&cells[1 + ids..])?;
        let pose = if planar {
            let rotation = so3::exp(&(Vec3::z() * values[2]));
            checked_pose(Vec3::new(values[0], values[1], 0.0), rotation.coords.into())?
        } else {
            checked_pose(Vec3::from_column_slice(&values[..3]), [3, 4, 5, 6].map(|i| values[i]))?
        };
        if is_edge {
            let given = information(&values[pose_values..], planar);
            let repaired = repaired(&given);
            self.repaired_edges += usize::from(repaired.is_some());
            self.edges.push(Edge {
                ends: [id(&cells[1])?, id(&cells[2])?],
                a_from_b: pose,
                information: repaired.unwrap_or(given),
            });
            self.keep(cells);
        } else {
            self.vertices.insert(id(&cells[1])?, pose);
        }
        Ok(())
    }

    /// Keeps a line for [`Self::write`].
    fn keep(&mut self, cells: &[&str]) {
        self.constraints += &cells.join(" ");
        self.constraints.push('\n');
    }
}

/// An information matrix with rotation first, from the file's upper triangle, which goes row by row with
/// translation first.
fn information(triangle: &[f64], planar: bool) -> Mat6 {
    let axes: &[usize] = if planar { &[3, 4, 2] } else { &[3, 4, 5, 0, 1, 2] };
    let mut matrix = Mat6::zeros();
    let places =
        axes.iter().enumerate().flat_map(|(i, &row)| axes[i..].iter().map(move |&column| (row, column)));
    for ((row, column), &value) in places.zip(triangle) {
        matrix[(row, column)] = value;
        matrix[(column, row)] = value;
    }
    matrix
}

/// The nearest matrix with no negative direction (Higham, 1988). None if it has none.
fn repaired(matrix: &Mat6) -> Option<Mat6> {
    // A semi-definite matrix is valid, but has a Cholesky factor only with a little added to its diagonal.
    if (matrix + Mat6::identity() * (1e-9 * matrix.amax() + 1e-300)).cholesky().is_some() {
        return None;
    }
    let mut eigen = matrix.symmetric_eigen();
    let least = REPAIRED_SHARE * eigen.eigenvalues.amax();
    eigen.eigenvalues.apply(|value| *value = if *value < 0.0 { least } else { *value });
    Some(eigen.recompose())
}
