//! The handover report: each point of an area with its configuration against the instrument list, its loop check and
//! its calibration. A signature keeps the report as it was signed, and so shows what has changed since.

mod changes;
mod compare;
mod row;
mod survey;

use std::{
    collections::{HashMap, hash_map::Entry},
    sync::Arc,
};

use chrono::{SubsecRound, Utc};
use hartgate_core::{
    access::{Caller, Role},
    audit::{Audit, Event, EventKind},
    clock::Time,
    storage::{State, StoreError, StoredRecord, encode},
};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

pub(crate) use self::survey::Survey;
pub use self::{
    changes::Change,
    row::{CalibrationResult, CheckResult, Comparison, Instrument, OpenItem, Row},
};
use crate::{
    error::{ServiceError, optional_text, require_role},
    points::fold_tag,
};

const MAX_SIGNATURES_PER_AREA: usize = 200;
const MAX_SIGNED_POINTS: usize = 5000;
const MAX_NAME_LENGTH: usize = 100;
const MAX_COMMENT_LENGTH: usize = 500;

/// Who signed a report. Its fields are a file format.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Signature {
    /// Counts from 1 within its area.
    pub number: u32,
    /// The user or token, or "anonymous".
    pub actor: String,
    /// The signer's name, as they gave it.
    pub name: String,
    /// For whom or as what they signed.
    pub capacity: Option<String>,
    /// Their remarks.
    pub comment: Option<String>,
    /// When they signed.
    pub time: Time,
    /// The digest of the report that they signed.
    pub digest: String,
    /// How many points that report had.
    pub points: usize,
    /// How many of those had open items.
    pub open_points: usize,
}

#[derive(Default, Serialize, Deserialize)]
struct StoredSignatures(Vec<Signature>);

impl StoredRecord for StoredSignatures {
    const VERSION: u32 = 1;
}

#[derive(Serialize, Deserialize)]
struct StoredRows(Vec<Row>);

impl StoredRecord for StoredRows {
    const VERSION: u32 = 1;
}

/// What a signer gives.
#[derive(Debug, Clone, Default)]
pub struct NewSignature {
    /// The digest of the report that they have read.
    pub digest: String,
    /// Their name; that of their account if `None`.
    pub name: Option<String>,
    /// For whom or as what they sign.
    pub capacity: Option<String>,
    /// Their remarks.
    pub comment: Option<String>,
    /// They know that the report has open items.
    pub with_open_items: bool,
}

/// The report for an area, or for the whole plant.
#[derive(Debug, Clone, PartialEq)]
pub struct Report {
    /// The moment that the rows show.
    pub time: Time,
    /// The SHA-256 hash of the area and the rows, in hex.
    pub digest: String,
    /// By tag.
    pub rows: Vec<Row>,
    /// Oldest first, each with how the plant now differs from what was signed.
    pub signatures: Vec<(Signature, Arc<[Change]>)>,
}

/// Makes handover reports, and keeps their signatures.
#[derive(Clone)]
pub struct Handover {
    survey: Survey,
    state: State,
    audit: Audit,
    signing: Arc<tokio::sync::Mutex<()>>,
}

fn signatures_key(area: Option<&str>) -> String {
    format!("handover_signatures/{}", area.map(fold_tag).unwrap_or_default())
}

fn rows_key(digest: &str) -> String {
    format!("handover_report/{digest}")
}

/// The rows as they are stored, and their digest.
fn seal(area: Option<&str>, rows: &[Row]) -> Result<(String, String), StoreError> {
    let text = encode(&StoredRows(rows.to_vec()))?;
    let digest = Sha256::new().chain_update(signatures_key(area)).chain_update(&text).finalize();
    Ok((text, hex::encode(digest)))
}

impl Handover {
    pub(crate) fn new(survey: Survey, state: State, audit: Audit) -> Self {
        Self { survey, state, audit, signing: Arc::default() }
    }

    async fn signatures(&self, area: Option<&str>) -> Result<Vec<Signature>, StoreError> {
        Ok(self.state.load::<StoredSignatures>(&signatures_key(area)).await?.unwrap_or_default().0)
    }

    async fn signed_rows(&self, digest: &str) -> Result<Option<Vec<Row>>, StoreError> {
        Ok(self.state.load(&rows_key(digest)).await?.map(|StoredRows(rows)| rows))
    }

    /// The report on the plant as it is now. An area matches in any letter case.
    pub async fn report(&self, area: Option<&str>) -> Result<Report, StoreError> {
        let rows = self.survey.rows(area).await?;
        let mut changes_by_digest: HashMap<String, Arc<[Change]>> = HashMap::new();
        let mut signatures = Vec::new();
        for signature in self.signatures(area).await? {
            let changes = match changes_by_digest.entry(signature.digest.clone()) {
                Entry::Occupied(known) => known.get().clone(),
                Entry::Vacant(new) => {
                    // If the signed rows cannot be read, every point shows as added, and none as unchanged.
                    let signed = self.signed_rows(&signature.digest).await?.unwrap_or_default();
                    new.insert(changes::between(&signed, &rows).into()).clone()
                }
            };
            signatures.push((signature, changes));
        }
        Ok(Report { time: Utc::now(), digest: seal(area, &rows)?.1, rows, signatures })
    }

    /// The report as it was when the signature with this number was given, with all who signed just that report.
    pub async fn signed_report(&self, area: Option<&str>, number: u32) -> Result<Report, ServiceError> {
        let unknown = || ServiceError::Unknown(format!("this report has no signature {number}"));
        let mut signatures = self.report(area).await?.signatures;
        let (found, _) = signatures.iter().find(|(signature, _)| signature.number == number).ok_or_else(unknown)?;
        let Signature { time, digest, .. } = found.clone();
        let rows = self.signed_rows(&digest).await?.ok_or_else(unknown)?;
        signatures.retain(|(signature, _)| signature.digest == digest);
        Ok(Report { time, digest, rows, signatures })
    }

    /// Signs the report, if it still is what the signer has read.
    pub async fn sign(
        &self,
        caller: &Caller,
        area: Option<&str>,
        new: NewSignature,
    ) -> Result<Signature, ServiceError> {
        require_role(&self.audit, caller, Role::Operator, "signing a handover report")?;
        let name = optional_text("name", new.name.as_deref().or(caller.name.as_deref()), MAX_NAME_LENGTH)?;
        let name = name.ok_or_else(|| ServiceError::invalid("name", "say who signs"))?;
        let capacity = optional_text("capacity", new.capacity.as_deref(), MAX_NAME_LENGTH)?;
        let comment = optional_text("comment", new.comment.as_deref(), MAX_COMMENT_LENGTH)?;

        let _guard = self.signing.lock().await;
        let rows = self.survey.rows(area).await?;
        let (stored_rows, digest) = seal(area, &rows)?;
        let mut signatures = self.signatures(area).await?;
        let signature = Signature {
            number: signatures.last().map_or(1, |last| last.number + 1),
            actor: caller.actor().into(),
            name,
            capacity,
            comment,
            time: Utc::now().trunc_subsecs(3),
            digest,
            points: rows.len(),
            open_points: rows.iter().filter(|row| !row.open_items.is_empty()).count(),
        };
        check_signable(&signature, &new, &signatures)?;

        let subject = area.map_or("the whole plant".into(), |area| format!("the area {area}"));
        let Signature { name, points, open_points, .. } = &signature;
        let message = format!("{name} signed the handover report of {subject}; points: {points}, open: {open_points}");
        // The row holds the digest, so the chain covers the report.
        let event = Event { time: signature.time, ..Event::new(EventKind::HandoverSigned, message) };
        let event = event.by(caller).with("area", area).with("signature", &signature);
        signatures.push(signature.clone());
        let changes = vec![
            (signatures_key(area), Some(encode(&StoredSignatures(signatures))?)),
            (rows_key(&signature.digest), Some(stored_rows)),
        ];
        self.audit.log_change(event, &self.state, changes).await?;
        Ok(signature)
    }
}

fn check_signable(signature: &Signature, new: &NewSignature, earlier: &[Signature]) -> Result<(), ServiceError> {
    let Signature { digest, actor, name, points, open_points, .. } = signature;
    let is_repeat = |other: &Signature| other.digest == *digest && other.actor == *actor && other.name == *name;
    let reason = if *points == 0 {
        "this report has no points".into()
    } else if *points > MAX_SIGNED_POINTS {
        format!("a signed report may have {MAX_SIGNED_POINTS} points; sign each area on its own")
    } else if !new.digest.trim().eq_ignore_ascii_case(digest) {
        "the plant has changed since you opened this report; read it again before you sign".into()
    } else if *open_points > 0 && !new.with_open_items {
        format!("{open_points} of the points have open items; say that you sign with them")
    } else if earlier.iter().any(is_repeat) {
        format!("{name} has signed this report already")
    } else if earlier.len() >= MAX_SIGNATURES_PER_AREA {
        format!("this report has {MAX_SIGNATURES_PER_AREA} signatures, which is the limit")
    } else {
        return Ok(());
    };
    Err(ServiceError::Conflict(reason))
}
