//! The frame of a cloud whose coordinates are too large for the 32-bit floats of point clouds and of RViz.

use r2r::tf2_msgs::msg::TFMessage;
use r2r::{Publisher, QosProfile};
use surefoot_geometry::Vec3;
use surefoot_types::Stamp;

use crate::convert::{self, send};
use crate::error::Result;
use crate::node::Node;

/// Latches where `map` lies in the cloud's own coordinates, unless the two are the same. The transform lasts as long as
/// the publisher.
pub(crate) fn publish(node: &mut Node, offset: Vec3) -> Result<Option<Publisher<TFMessage>>> {
    let [site, map] = [node.text("site_frame", "site"), node.text("map_frame", "map")];
    if offset == Vec3::zeros() || node.text("tf", "full") == "none" {
        return Ok(None);
    }
    let publisher =
        node.ros.create_publisher("/tf_static", QosProfile::default().keep_last(1).transient_local())?;
    send(
        &publisher,
        &TFMessage { transforms: vec![convert::transform(Stamp(0), &site, &map, &offset.into())] },
    );
    Ok(Some(publisher))
}
