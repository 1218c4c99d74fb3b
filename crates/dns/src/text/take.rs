//! Taking fields off the front of wire-form record data.

/// Formats items until the data is used up.
pub(super) fn repeated(
    data: &mut &[u8],
    separator: &str,
    item: impl Fn(&mut &[u8]) -> Option<String>,
) -> Option<String> {
    let mut items = Vec::new();
    while !data.is_empty() {
        items.push(item(data)?);
    }
    Some(items.join(separator))
}

pub(super) fn take<const N: usize>(data: &mut &[u8]) -> Option<[u8; N]> {
    data.split_off(..N)?.try_into().ok()
}

/// Takes bytes that follow their one-byte length.
pub(super) fn take_counted<'a>(data: &mut &'a [u8]) -> Option<&'a [u8]> {
    let [length] = take(data)?;
    data.split_off(..usize::from(length))
}
