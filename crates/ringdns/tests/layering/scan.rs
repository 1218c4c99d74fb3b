//! Finds what breaks a crate's layering in one source file.
//!
//! It reads tokens and not a syntax tree, so that it also sees the paths inside macro calls.

use std::fmt;

use proc_macro2::{Delimiter, Group, TokenStream, TokenTree};

pub struct Rules {
    /// The crate's top modules. Each may use only those before it.
    pub layers: &'static [&'static str],
    /// The layer of `Node`. Its first file has every `impl Node`, and no earlier layer names `Node`.
    pub router: Option<&'static str>,
    /// The one layer that may have unsafe code.
    pub unsafe_layer: Option<&'static str>,
}

impl Rules {
    fn rank(&self, layer: &str) -> Option<usize> {
        self.layers.iter().position(|listed| *listed == layer)
    }
}

#[derive(Debug, PartialEq)]
pub enum Violation {
    Unlisted(String),
    LaterLayer(String),
    ThroughRoot(String),
    ImplNode,
    NamesNode,
    Unsafe,
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unlisted(module) => write!(f, "`{module}` is not in the table of layers"),
            Self::LaterLayer(layer) => write!(f, "uses `{layer}`, which is a later layer"),
            Self::ThroughRoot(item) => {
                write!(f, "takes `{item}` from the root, not from its layer")
            }
            Self::ImplNode => f.write_str("`impl Node` belongs in the router's file"),
            Self::NamesNode => f.write_str("a component must not name `Node`"),
            Self::Unsafe => f.write_str("unsafe code belongs in the daemon's `sys`"),
        }
    }
}

/// The violations in a file, each with its line. `file` is its path from `src`.
pub fn violations(rules: &Rules, file: &str, source: &str) -> Vec<(usize, Violation)> {
    let path = file.trim_end_matches(".rs").trim_end_matches("/mod");
    let module: Vec<_> = match path {
        "lib" => vec![],
        _ => path.split('/').map(String::from).collect(),
    };
    let mut scan = Scan {
        rules,
        is_router_file: rules.router == Some(path),
        found: vec![],
    };
    match module.first().filter(|top| rules.rank(top).is_none()) {
        Some(top) => scan.found.push((1, Violation::Unlisted(top.clone()))),
        None => scan.tokens(&module, source.parse().expect(file), false),
    }
    scan.found
}

struct Scan<'a> {
    rules: &'a Rules,
    is_router_file: bool,
    found: Vec<(usize, Violation)>,
}

impl Scan<'_> {
    fn report(&mut self, at: &TokenTree, violation: Violation) {
        self.found.push((at.span().start().line, violation));
    }

    /// Checks code of `module`. In the body of an enum, a bare `Node` is only a variant.
    fn tokens(&mut self, module: &[String], stream: TokenStream, is_enum_body: bool) {
        let tokens: Vec<_> = stream.into_iter().collect();
        let words: Vec<_> = tokens.iter().map(word).collect();
        let words: Vec<_> = words.iter().map(String::as_str).collect();
        let layer = module.first().map(String::as_str);
        for (index, token) in tokens.iter().enumerate() {
            match (&words[..index], &words[index..]) {
                ([.., "mod"], [name, ..]) if layer.is_none() && self.rules.rank(name).is_none() => {
                    self.report(token, Violation::Unlisted(name.to_string()));
                }
                ([.., ":", ":"], ["super" | "self", ..]) => {}
                (_, ["crate" | "super" | "self", ":", ":", ..] | ["crate" | "super", "as", ..]) => {
                    self.follow_path(module, module, &tokens[index..]);
                }
                (_, ["unsafe", ..]) if layer.is_none() || layer != self.rules.unsafe_layer => {
                    self.report(token, Violation::Unsafe);
                }
                ([] | [.., ";" | "{}" | "[]"], ["impl", rest @ ..]) => {
                    let header = rest.iter().take_while(|it| !matches!(**it, "{}" | "where"));
                    let is_for_node = header.last() == Some(&"Node");
                    if is_for_node && self.rules.router.is_some() && !self.is_router_file {
                        self.report(token, Violation::ImplNode);
                    }
                }
                // A variant, as in `Owned::Node`.
                ([.., owner, ":", ":"], ["Node", ..]) if owner.starts_with(char::is_uppercase) => {}
                (_, ["Node", ..]) if !is_enum_body && self.is_component(layer) => {
                    self.report(token, Violation::NamesNode);
                }
                _ => {}
            }
            if let TokenTree::Group(group) = token {
                let inner = match &words[..index] {
                    [.., "mod", name] => [module, &[name.to_string()]].concat(),
                    _ => module.to_vec(),
                };
                let is_enum_body = matches!(words[..index], [.., "enum", _]);
                self.tokens(&inner, group.stream(), is_enum_body);
            }
        }
    }

    fn is_component(&self, layer: Option<&str>) -> bool {
        let rank = |layer: Option<&str>| self.rules.rank(layer?);
        rank(layer).is_some_and(|own| Some(own) < rank(self.rules.router))
    }

    /// Follows a path that is written in `module`, and has got as far as `base`. Only a path that
    /// passes the crate's root can leave its layer.
    fn follow_path(&mut self, module: &[String], base: &[String], path: &[TokenTree]) {
        let (Some(own_layer), [first, rest @ ..]) = (module.first(), path) else {
            return;
        };
        let name = word(first);
        let next = match (name.as_str(), first) {
            ("{}", TokenTree::Group(list)) => return self.follow_list(module, base, list),
            ("crate", _) => &[],
            ("super", _) => &base[..base.len().saturating_sub(1)],
            ("self", _) => base,
            _ if !base.is_empty() => return,
            _ => {
                return match self.rules.rank(&name) {
                    None => self.report(first, Violation::ThroughRoot(name)),
                    rank if rank <= self.rules.rank(own_layer) => {}
                    _ => self.report(first, Violation::LaterLayer(name)),
                };
            }
        };
        match rest {
            [colon, _, rest @ ..] if word(colon) == ":" => self.follow_path(module, next, rest),
            // Under another name, the root would hide every path through it.
            _ if next.is_empty() => self.report(first, Violation::ThroughRoot(name)),
            _ => {}
        }
    }

    fn follow_list(&mut self, module: &[String], base: &[String], list: &Group) {
        let tokens: Vec<_> = list.stream().into_iter().collect();
        for path in tokens.split(|token| word(token) == ",") {
            self.follow_path(module, base, path);
        }
    }
}

/// A token's text. A group stands as its empty brackets.
fn word(token: &TokenTree) -> String {
    let TokenTree::Group(group) = token else {
        return token.to_string();
    };
    match group.delimiter() {
        Delimiter::Brace => "{}".into(),
        Delimiter::Bracket => "[]".into(),
        Delimiter::Parenthesis | Delimiter::None => "()".into(),
    }
}
