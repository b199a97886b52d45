//! A finding about a Peer's log as a whole.

use super::evidence::Signed;
use crate::standards::fsc::{PeerId, TransactionId};

pub(super) struct Objection {
    pub(super) peer: PeerId,
    pub(super) kind: Kind,
    /// What makes it this one. Once it is dismissed, it comes back only for another occasion.
    pub(super) occasion: String,
    pub(super) text: String,
    pub(super) signed: Vec<Signed>,
    /// A call whose record shows it.
    pub(super) example: Option<TransactionId>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    InvalidCheckpoint,
    CheckpointGone,
    /// The records that are served do not lead to the checkpoint.
    Mismatch,
    /// The checkpoint does not extend the kept one.
    Rewritten,
    Restored,
    MovingCut,
    YoungCut,
    Backdated,
    LongUnsealed,
    FalseProof,
}

impl Kind {
    /// What `--accept-history` dismisses.
    pub(super) const BREAKS: [Self; 5] = [
        Self::InvalidCheckpoint,
        Self::CheckpointGone,
        Self::Mismatch,
        Self::Rewritten,
        Self::Restored,
    ];

    pub(super) fn name(self) -> &'static str {
        match self {
            Self::InvalidCheckpoint => "invalid_checkpoint",
            Self::CheckpointGone => "checkpoint_gone",
            Self::Mismatch => "mismatch",
            Self::Rewritten => "rewritten",
            Self::Restored => "restored",
            Self::MovingCut => "moving_cut",
            Self::YoungCut => "young_cut",
            Self::Backdated => "backdated",
            Self::LongUnsealed => "long_unsealed",
            Self::FalseProof => "false_proof",
        }
    }

    /// Whether each run may see it anew. One open finding of such a kind then stands for all.
    pub(super) fn is_lasting(self) -> bool {
        !matches!(self, Self::Restored | Self::Backdated | Self::Rewritten)
    }
}

impl Objection {
    pub(super) fn new(peer: &PeerId, kind: Kind, occasion: impl ToString, text: String) -> Self {
        Self {
            peer: peer.clone(),
            kind,
            occasion: occasion.to_string(),
            text,
            signed: Vec::new(),
            example: None,
        }
    }
}
