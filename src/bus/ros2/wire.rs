//! rmw_zenoh's keys, tokens and attachments. It promises outsiders no stability, so all of its
//! format is in this file.

use super::settings::{Distribution, Settings};
use crate::ros::types::Type;

/// Reliable, volatile, the last ten: what both reliable and best-effort subscribers accept.
const PUBLISHER_QOS: &str = "::,10:,:,:,,";
/// The sensor-data profile, which accepts any publisher.
const SUBSCRIBER_QOS: &str = "2::,5:,:,:,,";

/// Names things for one node in one session.
pub(super) struct Names<'a> {
    pub settings: &'a Settings,
    /// The zenoh session's id, in hex.
    pub session: String,
}

impl Names<'_> {
    /// Where the messages of a topic travel.
    pub fn key(&self, topic: &str, message: &Type) -> String {
        let Settings { domain, .. } = self.settings;
        format!("{domain}{}/{}", self.settings.resolve(topic), self.type_and_hash(message))
    }

    pub fn node_token(&self) -> String {
        self.token(0, "NN")
    }

    /// `entity` tells apart the node's publishers and subscribers, from 1.
    pub fn publisher_token(&self, entity: usize, topic: &str, message: &Type) -> String {
        format!("{}/{}/{PUBLISHER_QOS}", self.token(entity, "MP"), self.topic(topic, message))
    }

    pub fn subscriber_token(&self, entity: usize, topic: &str, message: &Type) -> String {
        format!("{}/{}/{SUBSCRIBER_QOS}", self.token(entity, "MS"), self.topic(topic, message))
    }

    fn token(&self, entity: usize, kind: &str) -> String {
        let Settings { domain, node, .. } = self.settings;
        let namespace = mangle(&self.settings.namespace());
        format!("@ros2_lv/{domain}/{}/0/{entity}/{kind}/%/{namespace}/{node}", self.session)
    }

    fn topic(&self, topic: &str, message: &Type) -> String {
        format!("{}/{}", mangle(&self.settings.resolve(topic)), self.type_and_hash(message))
    }

    fn type_and_hash(&self, message: &Type) -> String {
        let hash = match self.settings.distribution {
            Distribution::Humble => "TypeHashNotSupported",
            _ => message.hash,
        };
        format!("{}::msg::dds_::{}_/{hash}", message.package, message.name)
    }
}

/// A name as one chunk of a key.
fn mangle(name: &str) -> String {
    if name.is_empty() { "%".into() } else { name.replace('/', "%") }
}

/// The id that ROS derives for a publisher from its token.
pub(super) fn publisher_id(token: &str) -> [u8; 16] {
    xxhash_rust::xxh3::xxh3_128(token.as_bytes()).to_le_bytes()
}

/// ROS discards a message that comes without this.
pub(super) fn attachment(sequence: i64, sent_ns: i64, publisher: &[u8; 16]) -> Vec<u8> {
    [&sequence.to_le_bytes()[..], &sent_ns.to_le_bytes(), &[16], publisher].concat()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ros::types::{IMU, ODOMETRY};

    #[test]
    fn jazzy_at_the_root() {
        let names = Names { settings: &Settings::default(), session: "ab12".into() };
        let imu = "sensor_msgs::msg::dds_::Imu_/\
                   RIHS01_7d9a00ff131080897a5ec7e26e315954b8eae3353c3f995c55faf71574000b5b";
        assert_eq!(names.key("imu/data", &IMU), format!("0/imu/data/{imu}"));
        assert_eq!(names.node_token(), "@ros2_lv/0/ab12/0/0/NN/%/%/imud");
        assert_eq!(
            names.publisher_token(3, "imu/data", &IMU),
            format!("@ros2_lv/0/ab12/0/3/MP/%/%/imud/%imu%data/{imu}/::,10:,:,:,,")
        );
    }

    #[test]
    fn humble_in_a_namespace_and_domain() {
        let text = "distribution = 'humble'\ndomain = 7\nnamespace = 'fleet/a'";
        let names = Names { settings: &toml::from_str(text).unwrap(), session: "ab12".into() };
        let odometry = "nav_msgs::msg::dds_::Odometry_/TypeHashNotSupported";
        assert_eq!(names.key("odom", &ODOMETRY), format!("7/fleet/a/odom/{odometry}"));
        assert_eq!(
            names.subscriber_token(1, "/odom", &ODOMETRY),
            format!("@ros2_lv/7/ab12/0/1/MS/%/%fleet%a/imud/%odom/{odometry}/2::,5:,:,:,,")
        );
    }

    #[test]
    fn the_attachment_is_sequence_time_length_and_id() {
        let mut golden = vec![2, 0, 0, 0, 0, 0, 0, 0, 4, 3, 0, 0, 0, 0, 0, 0, 0x10];
        golden.extend([9; 16]);
        assert_eq!(attachment(2, 0x0304, &[9; 16]), golden);
    }
}
