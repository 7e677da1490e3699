//! Selects a JSON message by the values of its top-level fields.

use std::collections::HashMap;

use serde_json::value::RawValue;
use serde_json::{Map, Value};

pub type Pattern = Map<String, Value>;

/// Only the named fields are parsed, so what `serde_json` would refuse in the others, such as deep
/// nesting or a lone surrogate, cannot hide a reply.
pub fn matches(pattern: &Pattern, message: &[u8]) -> bool {
    let Ok(fields) = serde_json::from_slice::<HashMap<String, &RawValue>>(message) else { return false };
    pattern.iter().all(|(key, wanted)| {
        fields
            .get(key)
            .and_then(|raw| serde_json::from_str(raw.get()).ok())
            .is_some_and(|found| is_same(&found, wanted))
    })
}

/// As JS sees values: `1.0` is `1`.
fn is_same(left: &Value, right: &Value) -> bool {
    match (left, right) {
        (Value::Number(left), Value::Number(right)) => left.as_f64() == right.as_f64(),
        (Value::Array(left), Value::Array(right)) => {
            left.len() == right.len() && left.iter().zip(right).all(|(a, b)| is_same(a, b))
        }
        (Value::Object(left), Value::Object(right)) => {
            left.len() == right.len() && left.iter().all(|(key, a)| right.get(key).is_some_and(|b| is_same(a, b)))
        }
        _ => left == right,
    }
}
