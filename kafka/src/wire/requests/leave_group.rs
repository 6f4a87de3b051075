//! LeaveGroup, which removes a member from a classic group without waiting for its session to expire.

use kafka_protocol::messages::LeaveGroupRequest;

use super::entries::check;
use crate::{error::Error, wire::BrokerConnection};

impl BrokerConnection {
    /// Any client that may read the group can send this for any member.
    pub async fn leave_group(&self, group: &str, member_id: String) -> Result<(), Error> {
        let request =
            LeaveGroupRequest::default().with_group_id(self.options.group_id(group)).with_member_id(member_id.into());
        check(self.call(request).await?.error_code, None)
    }
}
