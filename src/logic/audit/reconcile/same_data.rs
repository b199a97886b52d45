//! Whether two records have the same `additional_data`. Programs write one number in different ways: `1` and `1.0`.

use serde_json::{Map, Number, Value};

pub(crate) fn is_same_data(one: &Map<String, Value>, other: &Map<String, Value>) -> bool {
    let is_in_other = |(name, value)| {
        let other_value = other.get::<String>(name);
        other_value.is_some_and(|other_value| is_same_value(value, other_value))
    };
    one.len() == other.len() && one.iter().all(is_in_other)
}

fn is_same_value(one: &Value, other: &Value) -> bool {
    match (one, other) {
        (Value::Number(one), Value::Number(other)) => is_same_number(one, other),
        (Value::Object(one), Value::Object(other)) => is_same_data(one, other),
        (Value::Array(one), Value::Array(other)) => {
            let mut pairs = one.iter().zip(other);
            one.len() == other.len() && pairs.all(|(one, other)| is_same_value(one, other))
        }
        _ => one == other,
    }
}

/// Two large integers can have the same nearest double, and are still not equal.
fn is_same_number(one: &Number, other: &Number) -> bool {
    match (one.as_i128(), other.as_i128()) {
        (Some(one), Some(other)) => one == other,
        _ => one.as_f64() == other.as_f64(),
    }
}
