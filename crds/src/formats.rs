//! The regular expressions with which the CRDs constrain text fields, and a description of each for error messages.
//! This module imports no other. No I/O.

pub(crate) const RESOURCE_NAME_PATTERN: &str = r"^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$";
pub(crate) const NAMESPACE_PATTERN: &str = "^[a-z0-9]([-a-z0-9]*[a-z0-9])?$";
pub(crate) const TOPIC_NAME_PATTERN: &str = "^[a-zA-Z0-9._-]+$";
pub(crate) const AFFIX_PATTERN: &str = "^[a-zA-Z0-9._-]*$";
pub(crate) const ADDRESS_PATTERN: &str = concat!(
    r"^([a-zA-Z0-9._-]+|\[[0-9a-fA-F:.]+\]):",
    "([1-9][0-9]{0,3}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5])$"
);
pub(crate) const DURATION_PATTERN: &str = r"^([0-9]{1,6}(\.[0-9]{1,6})?(ms|s|m|h))+$";
pub(crate) const SIZE_PATTERN: &str = r"^[0-9]{1,10}(\.[0-9]{1,3})?(k|M|G|Ki|Mi|Gi)?$";
pub(crate) const QUANTITY_PATTERN: &str = r"^[0-9]+(\.[0-9]+)?(m|k|M|G|T|Ki|Mi|Gi|Ti)?$";
pub(crate) const TIME_PATTERN: &str =
    r"^[0-9]{4}-[0-9]{2}-[0-9]{2}T[0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]{1,9})?(Z|[-+][0-9]{2}:[0-9]{2})$";
pub(crate) const FIELD_PATH_PATTERN: &str = r"^[^.]+(\.[^.]+)*$";
pub(crate) const SECRET_KEY_PATTERN: &str = r"^\.?[-_a-zA-Z0-9][-._a-zA-Z0-9]*$";
pub(crate) const URL_PATTERN: &str = r"^https?://[^/@\s]+(/\S*)?$";
pub(crate) const VARIABLE_PATTERN: &str = "^[A-Z_][A-Z0-9_]*$";
pub(crate) const REGION_PATTERN: &str = "^[a-z]+(-[a-z]+)+-[0-9]+$";
pub(crate) const ROLE_PATTERN: &str = r"^arn:[a-z-]+:iam::[0-9]{12}:role/\S+$";

/// Describes in words the values that `pattern` accepts.
pub(crate) fn describe_pattern(pattern: &str) -> Option<&'static str> {
    Some(match pattern {
        ADDRESS_PATTERN => "one address as host:port, such as kafka:9092",
        DURATION_PATTERN => "a duration such as 500ms or 1m30s",
        SIZE_PATTERN => "a size such as 512Ki or 64Mi",
        QUANTITY_PATTERN => "a quantity such as 500m or 512Mi",
        TOPIC_NAME_PATTERN | SECRET_KEY_PATTERN => "a name of letters, digits, '.', '_' and '-'",
        AFFIX_PATTERN => "letters, digits, '.', '_' and '-'",
        FIELD_PATH_PATTERN => "a field's name, or a path such as address.street",
        TIME_PATTERN => "a time with its zone, such as 2026-01-01T00:00:00Z",
        URL_PATTERN => "a URL that begins with https:// or http://, without a user or password",
        VARIABLE_PATTERN => "a name of upper-case letters, digits and '_'",
        REGION_PATTERN => "a region such as eu-west-1",
        ROLE_PATTERN => "a role's ARN, such as arn:aws:iam::123456789012:role/kampa",
        RESOURCE_NAME_PATTERN | NAMESPACE_PATTERN => "a Kubernetes name, of lower-case letters, digits and '-'",
        _ => return None,
    })
}
