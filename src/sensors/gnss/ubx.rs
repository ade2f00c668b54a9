//! u-blox's NAV-PVT: a whole epoch in one packet.

use super::frame::{NAV_PVT, NAV_PVT_LENGTH};
use super::message::{Message, Position, Solution, content, midnight};
use crate::sample::Fix;
use ublox::nav_pvt::common::{NavPvtFlags, NavPvtValidFlags};
use ublox::proto23::{PacketRef, Proto23};
use ublox::{GnssFixType, UbxProtocol};

pub fn parse(payload: &[u8; NAV_PVT_LENGTH]) -> Message {
    let Ok(PacketRef::NavPvt(packet)) = Proto23::match_packet(NAV_PVT[0], NAV_PVT[1], payload)
    else {
        return Message::Other;
    };
    let [hour, minute, second] = [packet.hour(), packet.min(), packet.sec()].map(f64::from);
    // Epochs are whole milliseconds; the rest is the offset of the receiver's clock.
    let fraction = (f64::from(packet.nanosec()) / 1e6).round() / 1e3;
    let time_of_day = hour * 3600.0 + minute * 60.0 + second + fraction;
    let dated = NavPvtValidFlags::VALID_DATE | NavPvtValidFlags::VALID_TIME;
    let date = midnight(packet.year().into(), packet.month().into(), packet.day().into())
        .filter(|_| packet.valid().contains(dated));

    use GnssFixType::{Fix2D, Fix3D, GPSPlusDeadReckoning};
    let valid = matches!(packet.fix_type(), Fix2D | Fix3D | GPSPlusDeadReckoning)
        && packet.flags().contains(NavPvtFlags::GPS_FIX_OK)
        && !packet.flags3().invalid_llh();
    let flat = matches!(packet.fix_type(), Fix2D);
    let fix = Fix {
        lat: packet.latitude(),
        lon: packet.longitude(),
        alt: Some(packet.height_msl()),
        geoid_separation: Some(packet.height_above_ellipsoid() - packet.height_msl()),
        vel_e: Some(packet.vel_east()),
        vel_n: Some(packet.vel_north()),
        vel_u: (!flat).then(|| -packet.vel_down()),
        // hAcc covers both axes: in the same receiver's GST it is their root sum square.
        h_acc: Some(packet.horizontal_accuracy() / std::f64::consts::SQRT_2),
        v_acc: Some(packet.vertical_accuracy()),
        speed_acc: Some(packet.speed_accuracy()),
        utc: date.map(|midnight| midnight + time_of_day),
    };
    let (speed, track) = (Some(packet.ground_speed_2d()), Some(packet.heading_motion()));
    Message::Position(Position {
        time_of_day: Some(time_of_day),
        solution: valid.then_some(Solution { time: 0.0, fix, speed, track }),
        content: content::ALL,
        flat,
        ..Position::default()
    })
}
