//! A channel's recent trace as pcapng. Wireshark has no decoder for the wire, so each frame is wrapped as HART-IP.

use std::{collections::HashMap, net::Ipv4Addr, sync::Arc};

use hartgate_core::{
    plant::Plant,
    trace::{Trace, TraceKind},
};
use hartgate_proto::{
    Address, Frame, MasterRole, Reply, Request,
    command::{self, Effect},
    hartip::{self, Header, MessageId, MessageType},
    recording::reply_may_hold_secret,
};
use pcap_file::{
    DataLink,
    pcapng::{
        PcapNgWriter,
        blocks::{
            enhanced_packet::{EnhancedPacketBlock, EnhancedPacketOption},
            interface_description::{InterfaceDescriptionBlock, InterfaceDescriptionOption},
            opt_common::CommonOption,
        },
    },
};

/// Made-up addresses, from the range that is reserved for documentation.
const GATEWAY: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const OTHER_MASTER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
const INSTRUMENTS: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 100);
const IP_HEADER_BYTES: usize = 20;
const UDP_HEADER_BYTES: usize = 8;

/// Which frames keep their data.
#[derive(Clone, Copy)]
pub(crate) enum Disclosure {
    /// All that are not known to hold a secret, as in the live trace.
    AllButSecrets,
    /// Only standard reads, for a file that leaves the plant. A maker's own command may hold a password.
    StandardReads,
}

/// The file, or `None` if there is no such channel.
pub(crate) fn pcapng(plant: &Plant, channel: &str, disclosure: Disclosure) -> Option<Vec<u8>> {
    let traces = plant.recent_trace(channel)?;
    let role = plant.channel(channel)?.masters.and_then(|masters| masters.seat).unwrap_or(MasterRole::Primary);
    let may_show = |address: Address, number: u16| {
        let is_standard_read = command::effect(&Request::bare(number)) == Effect::Read;
        match (disclosure, address) {
            _ if is_standard_read => !reply_may_hold_secret(number),
            (Disclosure::StandardReads, _) | (_, Address::Short(_)) => false,
            // Without the instrument, nothing tells which of its own commands are secret.
            (Disclosure::AllButSecrets, Address::Long(address)) => {
                let device = plant.with_address(address).into_iter().find(|device| *device.channel == *channel);
                device.is_some_and(|device| !device.catalog().is_secret(number))
            }
        }
    };
    Some(write(channel, packets(&traces, role, may_show)))
}

fn packets(
    traces: &[Arc<Trace>],
    own_role: MasterRole,
    may_show: impl Fn(Address, u16) -> bool,
) -> Vec<EnhancedPacketBlock<'static>> {
    let mut packets: Vec<EnhancedPacketBlock<'static>> = Vec::new();
    // The packet of each master's last request to each instrument.
    let mut requests = HashMap::new();
    for trace in traces {
        let Some((address, number)) = trace.subject else {
            if let Some(before) = packets.last_mut() {
                add_comment(before, "A damaged frame followed.");
            }
            continue;
        };
        let conversation = (trace.other_master, address);
        let is_shown = !trace.withheld && may_show(address, number);
        let Some(frame) = frame(trace, trace.other_master.unwrap_or(own_role), is_shown) else {
            if let Some(request) = requests.remove(&conversation).and_then(|at: usize| packets.get_mut(at)) {
                let is_garbled = trace.kind == TraceKind::Garbled;
                add_comment(request, if is_garbled { "The reply was garbled." } else { "There was no reply." });
            }
            continue;
        };
        let master = if trace.other_master.is_some() { OTHER_MASTER } else { GATEWAY };
        let position = packets.len();
        let (kind, sequence, from, to) = match trace.kind {
            TraceKind::Request => {
                requests.insert(conversation, position);
                (MessageType::Request, position, master, INSTRUMENTS)
            }
            TraceKind::Burst => (MessageType::Publish, position, INSTRUMENTS, master),
            _ => (MessageType::Response, requests.remove(&conversation).unwrap_or(position), INSTRUMENTS, master),
        };
        let mut message = Vec::new();
        let header = Header { kind, ..Header::request(1, MessageId::TOKEN_PASSING, sequence as u16) };
        header.write(&frame.encode(0), &mut message);
        let data = udp_packet(from, to, &message);
        let mut packet = EnhancedPacketBlock {
            timestamp: (trace.time - chrono::DateTime::UNIX_EPOCH).to_std().unwrap_or_default(),
            original_len: data.len() as u32,
            data: data.into(),
            ..Default::default()
        };
        if !is_shown {
            add_comment(&mut packet, "The data is withheld, as it may hold a secret.");
        }
        packets.push(packet);
    }
    packets
}

/// The frame that a trace tells of, if one was readable.
fn frame(trace: &Trace, role: MasterRole, with_data: bool) -> Option<Frame> {
    let (address, number) = trace.subject?;
    let bare = Frame::request(role, address, &Request::bare(number));
    if let Some(request) = &trace.request {
        return Some(if with_data { Frame::request(role, address, request) } else { bare });
    }
    let reply = trace.reply.as_ref()?;
    let reply = Reply { data: if with_data { reply.data.clone() } else { Vec::new() }, ..*reply };
    match (trace.kind, address) {
        (TraceKind::Burst, Address::Long(address)) => Some(Frame::burst(role, address, number, &reply)),
        _ => Some(bare.answer(&reply)),
    }
}

fn add_comment(packet: &mut EnhancedPacketBlock<'static>, text: &'static str) {
    packet.options.push(EnhancedPacketOption::Common(CommonOption::Comment(text.into())));
}

/// An IPv4 packet (RFC 791) with a UDP datagram (RFC 768) between two HART-IP ports.
fn udp_packet(from: Ipv4Addr, to: Ipv4Addr, payload: &[u8]) -> Vec<u8> {
    const VERSION_AND_HEADER_LENGTH: u8 = 0x45;
    const TIME_TO_LIVE: u8 = 64;
    const UDP: u8 = 17;

    let udp_length = UDP_HEADER_BYTES + payload.len();
    let mut packet = vec![VERSION_AND_HEADER_LENGTH, 0];
    packet.extend(((IP_HEADER_BYTES + udp_length) as u16).to_be_bytes());
    packet.extend([0, 0, 0, 0, TIME_TO_LIVE, UDP, 0, 0]);
    packet.extend(from.octets());
    packet.extend(to.octets());
    let sum: u32 = packet.chunks(2).map(|pair| u32::from(u16::from_be_bytes([pair[0], pair[1]]))).sum();
    let sum = (sum & 0xFFFF) + (sum >> 16);
    let checksum = !((sum + (sum >> 16)) as u16);
    packet[10..12].copy_from_slice(&checksum.to_be_bytes());
    // A UDP checksum of zero means that there is none.
    for field in [hartip::PORT, hartip::PORT, udp_length as u16, 0] {
        packet.extend(field.to_be_bytes());
    }
    packet.extend(payload);
    packet
}

fn write(channel: &str, packets: Vec<EnhancedPacketBlock<'static>>) -> Vec<u8> {
    const IN_MEMORY: &str = "short blocks can always be written to memory";

    let mut writer = PcapNgWriter::new(Vec::new()).expect(IN_MEMORY);
    let mut interface = InterfaceDescriptionBlock::new(DataLink::RAW, 0);
    interface.options.push(InterfaceDescriptionOption::IfName(channel.into()));
    writer.write_pcapng_block(interface).expect(IN_MEMORY);
    for packet in packets {
        writer.write_pcapng_block(packet).expect(IN_MEMORY);
    }
    writer.into_inner()
}

/// A name that is safe in a header, in an archive and on any file system.
pub(crate) fn file_name(channel: &str) -> String {
    let name = channel.replace(|character: char| !character.is_ascii_alphanumeric() && !"-_".contains(character), "_");
    format!("{name}.pcapng")
}
