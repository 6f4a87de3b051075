//! Has the shards' owners store groups in format 2, once every member of the relays' group can read it. It asks the
//! target and the shards' owners.
//!
//! A relay that knows only format 1 stops at the first key of format 2, and old and new relays overlap in a rollout. A
//! member without shards counts too, since the next rebalance may give it some.

use super::handles::{GroupAdmin, OwnerAccess};
use crate::{config::BridgeConfig, shard::owner::Owner, state::record::Format};

/// Upgrades the owners that still write format 1, if the relays' group allows it. When in doubt, they stay as they are
/// until the next round of group sync. Nothing is asked or changed while there are no groups, either stored or found on the
/// source.
pub async fn upgrade_owners(
    config: &BridgeConfig,
    target: &impl GroupAdmin,
    owners: &impl OwnerAccess,
    has_found_groups: bool,
) {
    let are_due =
        owners.visit(move |owner| owner.state_format() == Format::V1 && (has_found_groups || has_groups(owner)));
    if !are_due.await.contains(&true) {
        return;
    }
    match target.member_racks(&config.state_group).await {
        Ok(racks) if Format::common_to(&racks) == Format::V2 => {
            owners.visit(upgrade).await;
        }
        Ok(_) => tracing::debug!("not every relay is known to read state format 2, so format 1 is written"),
        Err(error) => tracing::debug!("cannot describe the relays' group, so state format 1 is written: {error}"),
    }
}

fn has_groups(owner: &Owner) -> bool {
    owner.checkpoints().any(|(_, checkpoint)| !checkpoint.groups.is_empty())
}

fn upgrade(owner: &mut Owner) {
    if owner.state_format() == Format::V1 {
        owner.upgrade_state_format();
        for (_, partition) in owner.live_partitions() {
            partition.edit_checkpoint(|checkpoint| !checkpoint.groups.is_empty());
        }
    }
}
