//! Finds the instrument that each row of the list is about.

use std::{collections::HashMap, sync::Arc};

use hartgate_core::{
    device::{Device, DeviceId},
    named,
};
use hartgate_proto::command::{ReadAssemblyNumber, ReadTransducer};

use crate::{
    instrument_list::{Details, ListedInstrument, compare::NearMatches},
    tags::fold,
};

named! {
    /// How a row and an instrument were matched, surest first.
    pub enum MatchKind {
        /// The row's serial number is the instrument's.
        SerialNumber = "serial_number",
        /// The instrument has the row's tag, or is installed at its point.
        Tag = "tag",
        /// The instrument is where the row says.
        Place = "place",
        /// The instrument's tag is spelt nearly as the row's.
        SimilarTag = "similar_tag",
    }
}

#[derive(Debug, Clone)]
pub(super) enum Match {
    /// `doubt` is what speaks against it.
    Found {
        device: Arc<Device>,
        kind: MatchKind,
        doubt: Option<String>,
    },
    /// The list and the plant contradict each other.
    Conflict(String),
    NotFound(String),
}

/// The numbers in the name of a place behind a multiplexer or station.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
enum Path {
    /// Such as 7 for "loop 7".
    Local(Vec<u32>),
    /// With the multiplexer's or the station's first.
    Full(Vec<u32>),
}

/// A folded channel name, a poll address and a path, each as far as it is given.
type Place = (Option<String>, Option<u8>, Option<Path>);

fn numbers(text: &str) -> Vec<u32> {
    text.split(|character: char| !character.is_ascii_digit()).filter_map(|digits| digits.parse().ok()).collect()
}

/// Every way in which a row can give an instrument's place.
fn places_of(device: &Device) -> Vec<Place> {
    let mut paths = vec![None];
    if let Some(path) = &device.path {
        paths.push(Some(Path::Local(numbers(&path.place))));
        paths.push(Some(Path::Full([numbers(&path.parent), numbers(&path.place)].concat())));
    }
    let mut addresses = vec![None];
    addresses.extend(device.poll_address.map(|address| Some(address.get())));
    let mut places = Vec::new();
    for channel in [None, Some(fold(&device.channel))] {
        for address in &addresses {
            places.extend(paths.iter().map(|path| (channel.clone(), *address, path.clone())));
        }
    }
    places
}

fn serial_key(text: &str) -> String {
    let text = fold(text);
    text.trim_start_matches('#').trim_start_matches("0x").trim_start_matches('0').replace([' ', '-', ':'], "")
}

/// HART has no field for the number on the nameplate, and makers put it into any of these. Surest first.
fn serial_keys(device: &Device) -> [Vec<String>; 3] {
    let id = device.identity.0.device_id.get();
    let sensor = device.configuration.get::<ReadTransducer>().map(|reply| reply.serial_number.get());
    let assembly = device.configuration.get::<ReadAssemblyNumber>().map(|reply| reply.final_assembly_number.get());
    let mut in_hex = vec![device.id.address.to_string()];
    // Digits alone are taken as decimal.
    in_hex.extend(Some(format!("{id:x}")).filter(|hex| hex.contains(char::is_alphabetic)));
    [
        [vec![id.to_string()], in_hex].concat(),
        sensor.iter().map(u32::to_string).collect(),
        assembly.iter().map(u32::to_string).collect(),
    ]
}

fn whereabouts(device: &Device) -> String {
    let place = match (&device.path, device.poll_address) {
        (Some(path), _) => format!(", {}, {}", path.parent, path.place),
        (None, Some(address)) => format!(", poll address {address}"),
        (None, None) => String::new(),
    };
    format!("{} ({}{place})", device.label(), device.channel)
}

type Devices = Vec<Arc<Device>>;

#[derive(Default)]
struct Index {
    by_serial: [HashMap<String, Devices>; 3],
    by_tag: HashMap<String, Devices>,
    by_place: HashMap<Place, Devices>,
}

impl Index {
    fn new(online: &[Arc<Device>]) -> Self {
        let mut index = Self::default();
        for device in online {
            for (known, keys) in index.by_serial.iter_mut().zip(serial_keys(device)) {
                for key in keys.iter().map(|key| serial_key(key)).filter(|key| !key.is_empty()) {
                    known.entry(key).or_default().push(device.clone());
                }
            }
            let own = [device.configuration.long_tag(), device.configuration.tag()];
            let mut tags: Vec<_> = own.into_iter().flatten().map(fold).collect();
            tags.dedup();
            for tag in tags {
                index.by_tag.entry(tag).or_default().push(device.clone());
            }
            for place in places_of(device) {
                index.by_place.entry(place).or_default().push(device.clone());
            }
        }
        index
    }

    fn with_serial(&self, details: &Details) -> &[Arc<Device>] {
        let Some(key) = details.serial_number.as_deref().map(serial_key) else { return &[] };
        self.by_serial.iter().find_map(|known| known.get(&key)).map_or(&[], Vec::as_slice)
    }

    /// `None` if the row gives no place.
    fn at_place(&self, details: &Details) -> Option<&[Arc<Device>]> {
        let channel = details.channel.as_deref().map(fold);
        let at = |address, path| self.by_place.get(&(channel.clone(), address, path)).map(Vec::as_slice);
        let Some(local) = details.multiplexer_loop.as_deref().map(numbers).filter(|local| !local.is_empty()) else {
            let is_given = channel.is_some() || details.poll_address.is_some();
            return is_given.then(|| at(details.poll_address, None).unwrap_or_default());
        };
        let paths = match &details.multiplexer {
            Some(parent) if !numbers(parent).is_empty() => vec![Path::Full([numbers(parent), local].concat())],
            _ => vec![Path::Local(local.clone()), Path::Full(local)],
        };
        let behind_multiplexer = paths.into_iter().find_map(|path| at(None, Some(path)));
        // On a wired loop, the number of a loop is the plant's own.
        let is_wired = |found: &&[Arc<Device>]| channel.is_some() && found.iter().all(|device| device.path.is_none());
        Some(behind_multiplexer.or_else(|| at(details.poll_address, None).filter(is_wired)).unwrap_or_default())
    }

    /// `installed` is the instrument at the row's point.
    fn find(&self, entry: &ListedInstrument, installed: Option<Arc<Device>>) -> Match {
        let holders = match installed.clone().filter(|device| device.online) {
            Some(device) => vec![device],
            None => self.by_tag.get(&fold(&entry.tag)).cloned().unwrap_or_default(),
        };
        let placed = self.at_place(&entry.details);
        let is_at_place = |device: &Device| placed.unwrap_or_default().iter().any(|other| other.id == device.id);
        let found = |device: &Arc<Device>, kind| {
            let is_elsewhere = placed.is_some_and(|placed| !placed.is_empty()) && !is_at_place(device);
            let doubt = is_elsewhere.then(|| format!("{} is not where the list says", whereabouts(device)));
            Match::Found { device: device.clone(), kind, doubt }
        };
        if let [device] = self.with_serial(&entry.details) {
            return match holders.first().filter(|_| holders.iter().all(|holder| holder.id != device.id)) {
                Some(holder) => Match::Conflict(format!(
                    "{} has this serial number, but {} has this tag",
                    whereabouts(device),
                    whereabouts(holder)
                )),
                None => found(device, MatchKind::SerialNumber),
            };
        }
        match (&holders[..], placed) {
            ([device], _) => found(device, MatchKind::Tag),
            ([_, _, ..], _) => Match::Conflict(format!("{} instruments have this tag", holders.len())),
            ([], Some([device])) => found(device, MatchKind::Place),
            ([], Some(several @ [_, _, ..])) => Match::Conflict(format!(
                "{} instruments are at this place; give the channel and the poll address or multiplexer loop",
                several.len()
            )),
            ([], _) => match installed {
                Some(offline) => Match::Found { device: offline, kind: MatchKind::Tag, doubt: None },
                None => Match::NotFound(self.why_not_found(&entry.details)),
            },
        }
    }

    fn why_not_found(&self, details: &Details) -> String {
        let is_unknown = |channel: &&str| !self.by_place.contains_key(&(Some(fold(channel)), None, None));
        if let Some(channel) = details.channel.as_deref().filter(is_unknown) {
            return format!("no instrument answers on a channel named {channel:?}");
        }
        match (self.with_serial(details).len(), self.at_place(details)) {
            (several @ 2.., _) => format!("{several} instruments have this serial number"),
            (_, Some(_)) => "no instrument answers at this place".into(),
            _ if details.serial_number.is_some() => "no instrument has this serial number or tag".into(),
            _ => "no instrument has this tag, and the row gives no place or serial number".into(),
        }
    }
}

/// A match for each entry. No instrument is given to two.
pub(super) fn match_rows(
    entries: &[ListedInstrument],
    online: &[Arc<Device>],
    installed_at: impl Fn(&str) -> Option<Arc<Device>>,
) -> Vec<Match> {
    let index = Index::new(online);
    let mut matches: Vec<_> = entries.iter().map(|entry| index.find(entry, installed_at(&entry.tag))).collect();
    let claimed = claims(&matches);
    let unclaimed: Vec<_> = online.iter().filter(|device| !claimed.contains_key(&device.id)).cloned().collect();
    let near = NearMatches::among(&unclaimed);
    for (found, entry) in matches.iter_mut().zip(entries) {
        if matches!(found, Match::NotFound(_))
            && let [device] = near.of(&entry.tag)
        {
            *found = Match::Found { device: device.clone(), kind: MatchKind::SimilarTag, doubt: None };
        }
    }
    for mut rows in claims(&matches).into_values() {
        rows.sort_unstable();
        let [(surest, first), (next, second), ..] = rows[..] else { continue };
        for (_, row) in rows.into_iter().skip(usize::from(surest < next)) {
            let other = &entries[if row == first { second } else { first }].tag;
            matches[row] = Match::Conflict(format!("the row of {other} leads to the same instrument"));
        }
    }
    matches
}

/// The rows that lead to each instrument.
fn claims(matches: &[Match]) -> HashMap<DeviceId, Vec<(MatchKind, usize)>> {
    let mut claims: HashMap<DeviceId, Vec<_>> = HashMap::new();
    for (row, found) in matches.iter().enumerate() {
        if let Match::Found { device, kind, .. } = found {
            claims.entry(device.id.clone()).or_default().push((*kind, row));
        }
    }
    claims
}
