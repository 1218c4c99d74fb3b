//! Generates the part of `docs/reference/settings.md` that lists the settings, and checks it.

use std::{env, fs};

use super::declare::Setting;
use super::settings::SETTINGS;

const PAGE: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/../../docs/reference/settings.md"
);
const MARKER: &str = "<!-- The rest is generated from crates/node/src/config/settings.rs. -->\n";

fn table_row(setting: &Setting) -> Option<String> {
    let flag = setting.flag.as_ref()?;
    let value = flag.value_name.map(|name| format!(" {name}"));
    let repeatable = if flag.is_repeatable {
        ", repeatable"
    } else {
        ""
    };
    let no_default = flag.value_name.map_or("false", |_| "none");
    let alias = setting.alias.map(|key| format!(" or `{key}`"));
    let cells = [
        format!("`{}`{}", setting.key, alias.unwrap_or_default()),
        format!(
            "`--{}{}`{repeatable}",
            setting.key,
            value.unwrap_or_default()
        ),
        format!("`{}`", flag.variable),
        flag.default.as_deref().unwrap_or(no_default).to_owned(),
        Vec::from_iter(setting.doc.split_whitespace()).join(" "),
    ];
    let cells = cells.map(|cell| cell.replace('|', "\\|"));
    Some(format!("| {} |\n", cells.join(" | ")))
}

fn generate() -> String {
    let mut text = "\n## Settings\n\n".to_owned();
    text += "| key | flag | variable | default | meaning |\n|---|---|---|---|---|\n";
    text.extend(SETTINGS.iter().filter_map(table_row));
    text += "\n## Sections\n\nOnly the file can give these. Each may come any number of times.\n";
    for section in SETTINGS.iter().filter(|setting| setting.flag.is_none()) {
        text += &format!("\n### `[[{}]]`\n\n{}\n", section.key, section.doc);
    }
    text
}

#[test]
fn the_settings_reference_is_up_to_date() {
    let page = fs::read_to_string(PAGE).unwrap();
    let (introduction, listed) = page.split_once(MARKER).expect("the page has the marker");
    if env::var_os("UPDATE_REFERENCE").is_some() {
        return fs::write(PAGE, [introduction, MARKER, &generate()].concat()).unwrap();
    }
    assert!(
        listed == generate(),
        "docs/reference/settings.md is out of date; regenerate it with \
         `UPDATE_REFERENCE=1 cargo test --workspace --lib settings_reference`"
    );
}
