// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IUrlTable} from "./interfaces/IUrlTable.sol";

/// @title Keeps each provider's URL once
abstract contract UrlTable is IUrlTable {
    /// @inheritdoc IUrlTable
    mapping(uint96 number => string) public urlAt;

    mapping(string url => uint96) private _numbers;
    uint96 private _count;

    /// @inheritdoc IUrlTable
    function keepUrl(string calldata url) external returns (uint96 number) {
        if (bytes(url).length == 0) return 0;
        number = _numbers[url];
        if (number == 0) {
            number = ++_count;
            _numbers[url] = number;
            urlAt[number] = url;
        }
    }
}
