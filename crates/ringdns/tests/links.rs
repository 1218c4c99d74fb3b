//! Every relative link in the project's Markdown files must lead to a file, and to a heading if it
//! names one.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// Folders of build output and of other people's code.
const SKIPPED: [&str; 2] = ["target", "node_modules"];

fn find_pages(folder: &Path, pages: &mut Vec<PathBuf>) {
    for entry in fs::read_dir(folder).unwrap() {
        let entry = entry.unwrap();
        let name = entry.file_name().to_string_lossy().into_owned();
        if name.starts_with('.') || SKIPPED.contains(&name.as_str()) {
            continue;
        }
        if entry.file_type().unwrap().is_dir() {
            find_pages(&entry.path(), pages);
        } else if name.ends_with(".md") {
            pages.push(entry.path());
        }
    }
}

/// The lines that are outside fenced code blocks.
fn prose(page: &str) -> impl Iterator<Item = &str> {
    let mut is_code = false;
    page.lines().filter(move |line| {
        let is_fence = line.trim_start().starts_with("```");
        is_code ^= is_fence;
        !is_fence && !is_code
    })
}

/// The targets of inline links and images, without those that have a scheme.
fn relative_links(page: &str) -> Vec<&str> {
    prose(page)
        .flat_map(|line| line.split('`').step_by(2))
        .flat_map(|outside_code| outside_code.split("](").skip(1))
        .filter_map(|rest| rest.split([')', ' ']).next())
        .filter(|target| !target.contains(':'))
        .collect()
}

/// The anchors of a page's headings: lower case, hyphens for spaces, no other punctuation, and a
/// number after a repeated one.
fn anchors(page: &str) -> BTreeSet<String> {
    let mut anchors = BTreeSet::new();
    for line in prose(page).filter(|line| line.starts_with('#')) {
        let heading = line.trim_start_matches('#').trim().to_lowercase();
        let mut plain = heading.replace(' ', "-");
        plain.retain(|c| c.is_alphanumeric() || c == '-' || c == '_');
        let (mut anchor, mut repeats) = (plain.clone(), 0);
        while !anchors.insert(anchor) {
            repeats += 1;
            anchor = format!("{plain}-{repeats}");
        }
    }
    anchors
}

fn resolves(page: &Path, link: &str) -> bool {
    let (file, anchor) = link.split_once('#').unwrap_or((link, ""));
    let target = match file {
        "" => page.to_owned(),
        _ => page.parent().unwrap().join(file),
    };
    match anchor {
        "" => target.exists(),
        _ => fs::read_to_string(target).is_ok_and(|text| anchors(&text).contains(anchor)),
    }
}

fn project() -> PathBuf {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    root.canonicalize().unwrap()
}

#[test]
fn every_relative_link_resolves() {
    let mut pages = Vec::new();
    find_pages(&project(), &mut pages);
    assert!(pages.contains(&project().join("docs/README.md")));
    let mut broken = Vec::new();
    for page in &pages {
        let text = fs::read_to_string(page).unwrap();
        for link in relative_links(&text) {
            if !resolves(page, link) {
                broken.push(format!("{}: {link}", page.display()));
            }
        }
    }
    assert!(broken.is_empty(), "broken links:\n{}", broken.join("\n"));
}

#[test]
fn a_missing_file_or_heading_does_not_resolve() {
    let readme = project().join("README.md");
    assert!(resolves(&readme, "docs/README.md#guides"));
    for link in ["docs/none.md", "docs/README.md#none", "#none"] {
        assert!(!resolves(&readme, link), "{link}");
    }
}

#[test]
fn links_and_headings_are_found_outside_code_only() {
    let page = "# The zone's `NS`\n[`a`](a.md#b), `[c](c.md)`, [d](mailto:d) ![e](e.png)\n\
                ```sh\n# [f](f.md)\n```\n## Twice\n## Twice\n";
    assert_eq!(relative_links(page), ["a.md#b", "e.png"]);
    let expected = ["the-zones-ns", "twice", "twice-1"].map(String::from);
    assert_eq!(anchors(page), expected.into());
}
