//! The macro that turns the declarations of the settings into [`Config`] and a table.

use std::fmt::Display;

use clap::Arg;

#[cfg(doc)]
use super::Config;
use super::value::Value;

/// All that is declared of one setting, other than its type.
pub(super) struct Setting {
    /// The field of [`Config`], such as `key_file`.
    pub(super) field: &'static str,
    /// The key in the file and the name of the flag, such as `key-file`.
    pub(super) key: String,
    pub(super) alias: Option<&'static str>,
    /// The doc comment, in Markdown.
    pub(super) doc: String,
    /// `None` for a section, which only the file can give.
    pub(super) flag: Option<Flag>,
}

/// How a setting is given on the command line and in the environment.
pub(super) struct Flag {
    pub(super) variable: String,
    /// `None` for a switch.
    pub(super) value_name: Option<&'static str>,
    /// The default, as the help shows it.
    pub(super) default: Option<String>,
    pub(super) is_repeatable: bool,
    pub(super) add_parser: fn(Arg) -> Arg,
}

impl Setting {
    pub(super) fn section(field: &'static str, doc_lines: &[&str]) -> Self {
        let lines = Vec::from_iter(doc_lines.iter().map(|line| line.trim()));
        Self {
            field,
            key: field.replace('_', "-"),
            alias: None,
            doc: lines.join("\n"),
            flag: None,
        }
    }

    pub(super) fn with_flag<V: Value>(field: &'static str, doc_lines: &[&str]) -> Self {
        let flag = Flag {
            variable: format!("RINGDNS_{}", field.to_uppercase()),
            value_name: None,
            default: None,
            is_repeatable: V::IS_REPEATABLE,
            add_parser: V::add_parser,
        };
        Self {
            flag: Some(flag),
            ..Self::section(field, doc_lines)
        }
    }

    /// Option: what stands for the value in the help, such as `FILE`.
    pub(super) fn value_name(mut self, name: &'static str) -> Self {
        self.flag_mut().value_name = Some(name);
        self
    }

    /// Option: what the node does if the setting is not given, for the help.
    pub(super) fn when_unset(mut self, default: impl Display) -> Self {
        self.flag_mut().default = Some(default.to_string());
        self
    }

    /// Option: a second key under which the file may give the setting.
    pub(super) fn alias(mut self, key: &'static str) -> Self {
        self.alias = Some(key);
        self
    }

    fn flag_mut(&mut self) -> &mut Flag {
        self.flag.as_mut().expect("sections take no options")
    }
}

macro_rules! settings {
    (@default) => { Default::default() };
    (@default $text:literal) => { $crate::config::value::Value::from_default($text) };
    (
        flags {$(
            $(#[doc = $doc:literal])+
            $field:ident: $type:ty $(= $default:literal)? { $($option:ident: $value:expr),* $(,)? }
        )+}
        sections {$(
            $(#[doc = $section_doc:literal])+
            $section:ident: $entry:ty;
        )+}
    ) => {
        use $crate::config::declare::Setting;
        use $crate::config::value::{FileValue, Value};

        /// A node's settings. In the config file, each key is its field's name with hyphens.
        #[derive(Debug, Clone, PartialEq)]
        pub struct Config {
            $($(#[doc = $doc])+ pub $field: $type,)+
            $($(#[doc = $section_doc])+ pub $section: Vec<$entry>,)+
        }

        impl Default for Config {
            fn default() -> Self {
                Self {
                    $($field: settings!(@default $($default)?),)+
                    $($section: Vec::new(),)+
                }
            }
        }

        /// Every setting, in the order of the help.
        pub(super) static SETTINGS: std::sync::LazyLock<Vec<Setting>> =
            std::sync::LazyLock::new(|| vec![
                $(Setting::with_flag::<$type>(stringify!($field), &[$($doc),+])
                    $(.when_unset($default))?
                    $(.$option($value))*,)+
                $(Setting::section(stringify!($section), &[$($section_doc),+]),)+
            ]);

        impl Config {
            /// Sets one field to the value that comes next in a config file.
            pub(super) fn read_field<'de, A: serde::de::MapAccess<'de>>(
                &mut self,
                setting: &Setting,
                file: &mut A,
            ) -> Result<(), A::Error> {
                match setting.field {
                    $(stringify!($field) => self.$field = file.next_value::<FileValue<_>>()?.0,)+
                    $(stringify!($section) => self.$section = file.next_value()?,)+
                    other => unreachable!("{other} is in the table, so it is a field"),
                }
                Ok(())
            }

            /// Replaces each field that a flag or a variable gives.
            pub(super) fn override_with(&mut self, matches: &clap::ArgMatches) {
                $(if let Some(given) = Value::from_flag(matches, stringify!($field)) {
                    self.$field = given;
                })+
            }

            /// Makes every relative path start at `folder`.
            pub(crate) fn resolve_paths(&mut self, folder: &std::path::Path) {
                $(Value::resolve_paths(&mut self.$field, folder);)+
            }
        }
    };
}

pub(super) use settings;
