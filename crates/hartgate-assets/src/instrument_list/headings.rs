//! What a column's heading says about its cells.

use hartgate_core::named;

/// A longer text is a remark.
const MAX_HEADING_BYTES: usize = 80;

named! {
    /// What a column is taken for. Any other column is kept as text.
    pub enum Column {
        /// The instrument's tag or long tag.
        Tag = "tag",
        /// The area of the plant.
        Area = "area",
        /// The process unit.
        PlantUnit = "plant_unit",
        /// Free text. Several such columns are joined.
        Notes = "notes",
        /// The value at 4 mA.
        Lower = "lower",
        /// The value at 20 mA.
        Upper = "upper",
        /// The range's unit.
        RangeUnit = "range_unit",
        /// What the instrument measures.
        Service = "service",
        /// The text for the instrument's descriptor.
        Descriptor = "descriptor",
        /// The name of the gateway's channel.
        Channel = "channel",
        /// The poll address on a wired loop.
        PollAddress = "poll_address",
        /// The multiplexer or station.
        Multiplexer = "multiplexer",
        /// The place on the multiplexer or station.
        MultiplexerLoop = "multiplexer_loop",
        /// The instrument's serial number.
        SerialNumber = "serial_number",
        /// The damping time, in seconds unless a unit is given.
        Damping = "damping",
        /// Low, medium or high.
        Criticality = "criticality",
        /// The calibration interval, in days unless a cell gives a unit.
        CalibrationIntervalDays = "calibration_interval_days",
        /// The calibration interval, in months unless a cell gives a unit.
        CalibrationIntervalMonths = "calibration_interval_months",
        /// The calibration interval, in years unless a cell gives a unit.
        CalibrationIntervalYears = "calibration_interval_years",
        /// Both ends of the range in one cell.
        Range = "range",
    }
}

impl Column {
    /// The columns of an export, in order. The list's other columns follow them.
    pub const EXPORTED: &[Self] = Self::ALL.split_at(Self::CalibrationIntervalMonths as usize).0;
}

/// How surely a heading names its column, surest first. Of two columns for one thing, the surer is taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Certainty {
    Explicit,
    Usual,
    Likely,
    /// Only if the cells bear it out.
    Possible,
}

/// Lists of words. A heading fits if it has a word from each list of `needs`, and besides only words from `allows`.
struct Rule {
    column: Column,
    certainty: Certainty,
    needs: &'static [&'static str],
    allows: &'static str,
}

const fn rule(column: Column, certainty: Certainty, needs: &'static [&'static str], allows: &'static str) -> Rule {
    Rule { column, certainty, needs, allows }
}

const NUMBER: &str = "no nr num number nummer id name";
const OF_A_TAG: &str =
    "no nr num number nummer id identifier code name hart instrument instr inst device field new full isa";
const CALIBRATED: &str = "calibrated calibration calib cal configured";
const RANGE: &str = "range rng scale messbereich mb plage rango";
const OF_A_RANGE: &str = "range rng scale value val pv eu eng engineering measuring measurement at messbereich mb";
const LOWER: &str = "lrv lower low lo min minimum from start zero 0 4ma von anfang";
const UPPER: &str = "urv upper high hi max maximum to end full 100 20ma bis ende";
const UNIT: &str = "unit units einheit unité unidad";
const INSTRUMENT: &str = "instrument instr inst transmitter device";
const MULTIPLEXER: &str = "multiplexer multiplexor mux";

/// The first rule that fits decides.
const RULES: &[Rule] = {
    use Certainty::{Explicit, Likely, Possible, Usual};
    use Column::*;
    &[
        rule(Tag, Explicit, &["tag tags"], OF_A_TAG),
        rule(
            Tag,
            Usual,
            &["tag", "long signal point io dcs plc equipment asset project plant client customer"],
            OF_A_TAG,
        ),
        rule(
            Tag,
            Usual,
            &["messstelle meßstelle messstellen msr plt kks repère repere etiqueta"],
            "stelle stellen kennzeichen no nr nummer code",
        ),
        rule(
            SerialNumber,
            Usual,
            &["serial serien ser sn"],
            "no nr num number nummer instrument device transmitter sensor manufacturer mfr",
        ),
        rule(SerialNumber, Likely, &["deviceid uniqueid longaddress uniqueaddress"], "hart"),
        rule(Tag, Likely, &["instrument instr inst"], NUMBER),
        rule(Tag, Possible, &["name point id device signal functionallocation kennzeichen shorttag looptag"], NUMBER),
        rule(Area, Usual, &["area bereich"], "plant process anlagen no nr number code name"),
        rule(PlantUnit, Usual, &["plantunit processunit teilanlage"], "no nr number code name"),
        rule(PlantUnit, Likely, &["unit", "no nr number name"], ""),
        rule(Notes, Usual, &["notes note comment comments remark remarks bemerkung bemerkungen kommentar"], ""),
        rule(Lower, Explicit, &[CALIBRATED, LOWER], OF_A_RANGE),
        rule(Upper, Explicit, &[CALIBRATED, UPPER], OF_A_RANGE),
        rule(Lower, Usual, &["lrv 4ma mba"], "lower low min range value pv at"),
        rule(Upper, Usual, &["urv 20ma mbe"], "upper high max range value pv at"),
        rule(Lower, Usual, &["range rng scale eu eng engineering messbereich messbereichs mb", LOWER], OF_A_RANGE),
        rule(Upper, Usual, &["range rng scale eu eng engineering messbereich messbereichs mb", UPPER], OF_A_RANGE),
        rule(Lower, Likely, &["lower min minimum"], "value"),
        rule(Upper, Likely, &["upper max maximum"], "value"),
        rule(Lower, Possible, &["low lo from von 0 lowerlimit"], "value"),
        rule(Upper, Possible, &["high hi to bis 100 upperlimit"], "value"),
        rule(Lower, Possible, &[INSTRUMENT, LOWER], OF_A_RANGE),
        rule(Upper, Possible, &[INSTRUMENT, UPPER], OF_A_RANGE),
        rule(RangeUnit, Explicit, &[CALIBRATED, "unit units uom eu"], OF_A_RANGE),
        rule(RangeUnit, Usual, &["eu egu uom uofm"], "range pv eng unit units"),
        rule(
            RangeUnit,
            Usual,
            &[UNIT, "range eng engg engr engineering pv measure measurement measuring messbereich mess maß"],
            "of",
        ),
        // "Unit" alone can be the process unit too.
        rule(RangeUnit, Possible, &[UNIT], ""),
        rule(Range, Explicit, &[CALIBRATED], "range rng span"),
        rule(Range, Usual, &[RANGE], "pv eu eng engineering measuring measurement measure de mesure"),
        rule(Range, Usual, &["lrv min low lower from", "urv max high upper"], "range to"),
        rule(Range, Likely, &["span"], ""),
        rule(Range, Possible, &[INSTRUMENT, RANGE], ""),
        rule(Descriptor, Usual, &["descriptor"], "hart"),
        rule(Service, Usual, &["service"], "description desc instrument loop"),
        rule(
            Service,
            Likely,
            &["description desc beschreibung bezeichnung benennung"],
            "tag instrument signal point loop",
        ),
        rule(MultiplexerLoop, Usual, &[MULTIPLEXER, "loop channel port"], "hart no nr number"),
        rule(Multiplexer, Usual, &[MULTIPLEXER], "hart no nr number address addr"),
        rule(MultiplexerLoop, Possible, &["loop"], "no nr number"),
        rule(Channel, Usual, &["channel", "gateway hartgate hart"], "name"),
        rule(Channel, Likely, &["channel kanal"], "name"),
        rule(PollAddress, Usual, &["poll polling hart short multidrop", "address addr adr adresse"], ""),
        rule(PollAddress, Possible, &["address addr adresse poll"], ""),
        rule(Damping, Usual, &["damping damp dämpfung daempfung"], "pv time value constant in s sec secs seconds ms"),
        rule(Criticality, Usual, &["criticality crit kritikalität"], "class level rating rank ranking"),
        rule(
            CalibrationIntervalDays,
            Usual,
            &["calibration calib cal kalibrier", "interval intervall frequency freq period cycle"],
            "in days day months month years year tage monate jahre",
        ),
    ]
};

/// In lower case, with only the letters and digits.
pub(super) fn plain(text: &str) -> String {
    text.chars().filter(|character| character.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

impl Rule {
    /// Words may be run together, so this tries each way to split the heading.
    fn fits(&self, heading: &str) -> bool {
        let mut tried = Vec::new();
        let mut pending = vec![(0, 0u8)];
        while let Some((at, met)) = pending.pop() {
            if at == heading.len() && met.count_ones() as usize == self.needs.len() {
                return true;
            }
            let lists = self.needs.iter().enumerate().map(|(index, words)| (1 << index, *words));
            for (need, words) in lists.chain([(0, self.allows)]) {
                for word in words.split_ascii_whitespace().filter(|word| heading[at..].starts_with(word)) {
                    let next = (at + word.len(), met | need);
                    if !tried.contains(&next) {
                        tried.push(next);
                        pending.push(next);
                    }
                }
            }
        }
        false
    }
}

/// A heading without what stands in brackets at its end, and that: "LRV (bar)" gives "LRV" and "bar".
pub(super) fn split_remark(heading: &str) -> (&str, Option<&str>) {
    let inner = heading.strip_suffix([')', ']']).and_then(|rest| rest.split_once(['(', '[']));
    inner.map_or((heading, None), |(name, remark)| (name.trim(), Some(remark.trim())))
}

pub(super) fn classify(heading: &str) -> Option<(Column, Certainty)> {
    if heading.is_empty() || heading.len() > MAX_HEADING_BYTES {
        return None;
    }
    let find = |text: &str| {
        let text = plain(text);
        RULES.iter().find(|rule| rule.fits(&text)).map(|rule| (rule.column, rule.certainty))
    };
    match split_remark(heading) {
        (name, Some(_)) => find(heading).or_else(|| find(name)),
        (_, None) => find(heading),
    }
}
