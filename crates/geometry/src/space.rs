//! The types of space, and the small operations on them that nalgebra lacks.

/// A rigid transform.
pub type Pose = nalgebra::Isometry3<f64>;
/// A rotation in space.
pub type Rotation = nalgebra::UnitQuaternion<f64>;
/// A point or direction in space.
pub type Vec3 = nalgebra::Vector3<f64>;
/// A linear map of space.
pub type Mat3 = nalgebra::Matrix3<f64>;
/// A small motion: rotation in rad, then translation in m.
pub type Vec6 = nalgebra::Vector6<f64>;
/// A covariance or information over [`Vec6`].
pub type Mat6 = nalgebra::Matrix6<f64>;

/// The pose with this rotation and position.
pub fn pose(rotation: Rotation, position: Vec3) -> Pose {
    Pose::from_parts(position.into(), rotation)
}

/// A point of frame `b`, in frame `a`.
pub fn moved(a_from_b: &Pose, point: &Vec3) -> Vec3 {
    a_from_b.rotation * point + a_from_b.translation.vector
}

/// A [`Vec6`] from its rotation and translation parts.
pub fn stack(rotation: &Vec3, translation: &Vec3) -> Vec6 {
    Vec6::new(rotation.x, rotation.y, rotation.z, translation.x, translation.y, translation.z)
}

/// Two unit vectors at right angles to each other and to a unit `direction`: a basis of its tangent plane.
pub fn tangents(direction: &Vec3) -> [Vec3; 2] {
    let first = direction.cross(&Vec3::ith(direction.iamin(), 1.0)).normalize();
    [first, direction.cross(&first)]
}

/// The [`tangents`] as rows. They map a direction near this one to its angular error, in rad.
pub fn across(direction: &Vec3) -> nalgebra::Matrix2x3<f64> {
    nalgebra::Matrix2x3::from_rows(&tangents(direction).map(|tangent| tangent.transpose()))
}
