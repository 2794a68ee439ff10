// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

/// @title A token's name and symbol in one value
/// @dev The symbol's length, the symbol, then the name. Most pairs fit one storage slot, where two strings take two.
library Label {
    error SymbolTooLong(uint256 limit);

    function pack(string memory name_, string memory symbol_) internal pure returns (bytes memory) {
        require(bytes(symbol_).length <= type(uint8).max, SymbolTooLong(type(uint8).max));
        return abi.encodePacked(uint8(bytes(symbol_).length), symbol_, name_);
    }

    function name(bytes memory label) internal pure returns (string memory) {
        return _slice(label, _nameStart(label), label.length);
    }

    function symbol(bytes memory label) internal pure returns (string memory) {
        return label.length == 0 ? "" : _slice(label, 1, _nameStart(label));
    }

    // A template's label is empty.
    function _nameStart(bytes memory label) private pure returns (uint256) {
        return label.length == 0 ? 0 : 1 + uint256(uint8(label[0]));
    }

    // OpenZeppelin's slice uses MCOPY, which Shanghai lacks.
    function _slice(bytes memory label, uint256 start, uint256 end) private pure returns (string memory) {
        bytes memory part = new bytes(end - start);
        for (uint256 i; i < part.length; ++i) {
            part[i] = label[start + i];
        }
        return string(part);
    }
}
